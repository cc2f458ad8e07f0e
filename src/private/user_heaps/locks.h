// The locks of the user heaps, for std::lock_guard. They spin and then sleep: each is held for one
// batch, and takes one atomic exchange to a mutex's two.
#pragma once

#include <atomic>
#include <cstdint>

namespace symalloc::user_heaps {

// Never held while the program's memory is asked for. A thread that forks first takes them all.
class Lock {
 public:
  void lock();
  void unlock();

  // The same for a fork, which takes more of them than a thread can count.
  void lock_uncounted();
  void unlock_uncounted() { is_locked_.store(false, std::memory_order_release); }

  // If so, a hook or libc has called back into the allocator, and must not wait for another.
  static bool is_any_held_here();
  // Between these two the thread holds every one, so other handlers of the fork pass them freely.
  static void begin_fork();
  static void end_fork(bool is_child);

 private:
  std::atomic<bool> is_locked_ = false;
};

// Held around a call to the program. A fork cannot wait for that, so in the child it is free.
class CallLock {
 public:
  void lock();
  void unlock() { holder_.store(0, std::memory_order_release); }

 private:
  std::atomic<uint32_t> holder_ = 0;  // The generation of the process in which it was taken.
};

}  // namespace symalloc::user_heaps
