#pragma once

#include <chrono>
#include <future>
#include <string>
#include <thread>

#include "src/symmetric/transport/fatal.h"
#include "src/symmetric/transport/quiet_thread.h"

namespace symalloc::transport {

// Ends the job with `status` if it still exists after `delay`. Prints `why` unless that is empty.
class Deadline {
 public:
  Deadline(std::chrono::seconds delay, int status, const std::string& why)
      : thread_(start_quiet_thread("symalloc-timer", [this, delay, status, why] {
          if (met_.get_future().wait_for(delay) == std::future_status::ready) return;
          if (!why.empty()) Message() << why;
          end_job(status);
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
