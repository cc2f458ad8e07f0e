#pragma once

#include <chrono>
#include <future>
#include <thread>

#include "src/symmetric/transport/quiet_thread.h"

namespace symalloc::transport {

// Calls `expire` on a thread of its own, if it still exists after `delay`.
class Deadline {
 public:
  template <typename Expire>
  Deadline(std::chrono::seconds delay, Expire expire)
      : thread_(start_quiet_thread("symalloc-timer", [this, delay, expire] {
          if (met_.get_future().wait_for(delay) != std::future_status::ready) expire();
        })) {}
  Deadline(const Deadline&) = delete;
  Deadline& operator=(const Deadline&) = delete;
  ~Deadline() {
    met_.set_value();
    thread_.join();
  }

 private:
  std::promise<void> met_;
  std::thread thread_;
};

}  // namespace symalloc::transport
