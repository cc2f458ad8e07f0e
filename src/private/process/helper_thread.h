#pragma once

#include <atomic>
#include <cstdint>

#include "src/base/compiler.h"
#include "src/base/relaxed.h"

namespace symalloc::process {

// How many locks of the layers above the calling thread holds. It starts no thread meanwhile, as
// the loader may be waiting for one of those.
extern SYMALLOC_THREAD_LOCAL uint8_t locks_held;

// Calls tidy() for a program that has asked for a thread to do so.
//
// Starting a thread takes the loader's locks and calls calloc, so only kAuto ever does it
// from an allocation.
class HelperThread {
 public:
  enum class Mode : uint8_t {
    kOff,
    kOn,
    kAuto,  // Beside the program's own threads, and only while there is much to release.
  };

  // Safe inside malloc, as it starts nothing. In a sandbox every mode is kOff.
  void set_mode(Mode mode);
  Mode mode() const { return mode_.load(); }
  // Turns it off, and waits until the thread has gone.
  void stop();

  // Not from inside malloc.
  void start_if_on();
  // Between allocator operations, and never from free, which glibc calls with those locks held.
  void start_if_threaded() {
    if (mode_.load(std::memory_order_relaxed) == Mode::kAuto) [[unlikely]]
      start_if_needed();
  }

  // Makes it look at the settings again.
  void wake();

  // The child of a fork has lost the thread.
  void on_fork_in_child();

 private:
  void start_if_needed();
  void start();
  static void* run(void* unused);
  bool work();

  // Sequentially consistent: a setter writes the mode and reads running_, and a thread that is
  // ending does the reverse.
  std::atomic<Mode> mode_ = Mode::kOff;
  std::atomic<bool> running_ = false;
  Relaxed<uint64_t> next_try_ms_;
  std::atomic<uint32_t> wake_count_ = 0;
};

}  // namespace symalloc::process
