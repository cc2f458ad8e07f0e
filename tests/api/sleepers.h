#pragma once

#include <functional>
#include <future>
#include <thread>
#include <vector>

namespace symalloc::test {

// Threads that each do one job and then sleep, with whatever they have cached, until the end.
class Sleepers {
 public:
  Sleepers() = default;
  Sleepers(const Sleepers&) = delete;
  Sleepers& operator=(const Sleepers&) = delete;
  ~Sleepers() {
    wake_.set_value();
    for (std::thread& thread : threads_) thread.join();
  }

  // Runs `job` on `count` new threads at once, and returns when all have done it.
  void add(size_t count, const std::function<void()>& job) {
    std::vector<std::future<void>> results;
    for (size_t i = 0; i < count; ++i) {
      std::promise<void> done;
      results.push_back(done.get_future());
      threads_.emplace_back([&job, done = std::move(done), woken = woken_]() mutable {
        job();
        done.set_value();
        woken.wait();
      });
    }
    for (const std::future<void>& result : results) result.wait();
  }

 private:
  std::promise<void> wake_;
  std::shared_future<void> woken_ = wake_.get_future();
  std::vector<std::thread> threads_;
};

}  // namespace symalloc::test
