#pragma once

#include <pthread.h>

#include <csignal>
#include <thread>
#include <utility>

namespace symalloc::transport {

// Blocks every signal in this thread until the end of its scope.
class BlockedSignals {
 public:
  BlockedSignals() {
    sigset_t all;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before_);
  }
  BlockedSignals(const BlockedSignals&) = delete;
  BlockedSignals& operator=(const BlockedSignals&) = delete;
  ~BlockedSignals() { pthread_sigmask(SIG_SETMASK, &before_, nullptr); }

 private:
  sigset_t before_{};
};

// Starts a thread that takes none of the program's signals.
template <typename Work>
std::thread start_quiet_thread(const char* name, Work work) {
  const BlockedSignals inherited;
  std::thread thread(std::move(work));
  pthread_setname_np(thread.native_handle(), name);
  return thread;
}

}  // namespace symalloc::transport
