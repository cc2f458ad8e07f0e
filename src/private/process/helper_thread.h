#pragma once

#include <atomic>
#include <cstdint>

#include "src/base/relaxed.h"

namespace symalloc::process {

// Releases memory while the program makes no calls: the pool's cache, and what sleeping threads'
// heaps have spare. It starts only for a large heap, and ends once it has nothing left to do.
class HelperThread {
 public:
  enum class Mode : uint8_t { kIfThreaded, kOff, kOn };

  void set_mode(Mode mode);

  // Starting takes glibc's locks and calls calloc. So call this only between allocator operations,
  // and never from free, which glibc calls with those locks held.
  void start_if_needed();

  // Makes it look at the settings again.
  void wake();

  // For the child of a fork, which has no such thread.
  void forget();

 private:
  static void* run(void* unused);
  bool is_wanted() const;
  static bool tidy();

  Relaxed<Mode> mode_;
  Relaxed<bool> running_;
  Relaxed<uint64_t> next_try_ms_;
  std::atomic<uint32_t> wake_count_ = 0;
};

}  // namespace symalloc::process
