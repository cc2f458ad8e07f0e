// The locks of the user heaps, for std::lock_guard. They spin and then sleep: each is held for one
// batch, and takes one atomic to a mutex's two.
#pragma once

#include <atomic>
#include <cstdint>

namespace symalloc::user_heaps {

// Never held while the program's memory is asked for. A thread that forks first takes them all.
class Lock {
 public:
  void lock();
  void unlock();

  // Instead of lock(). False if a fork has it.
  bool lock_unless_forking();
  // These are for a fork, which takes more of them than a thread can count.
  void lock_uncounted() { take(State::kForFork); }
  void unlock_uncounted() { state_.store(State::kFree, std::memory_order_release); }

  // If so, a hook or libc has called back into the allocator, and must not wait for another.
  static bool is_any_held_here();
  // Between these two the thread holds every one, so other handlers of the fork pass them freely.
  static void begin_fork();
  static void end_fork(bool is_child);

 private:
  enum class State : uint8_t { kFree, kHeld, kForFork };
  bool try_take(State as);
  void take(State as);

  std::atomic<State> state_ = State::kFree;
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
