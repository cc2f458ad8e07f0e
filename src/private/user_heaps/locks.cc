#include "src/private/user_heaps/locks.h"

#include "src/base/compiler.h"
#include "src/base/relaxed.h"
#include "src/os/thread.h"
#include "src/private/process/helper_thread.h"
#include "src/private/tuning.h"

namespace symalloc::user_heaps {
namespace {

SYMALLOC_THREAD_LOCAL bool is_forking = false;
constinit Relaxed<uint32_t> forks;  // That led to this process.

template <typename IsDone>
void wait_until(IsDone is_done) {
  for (int tries = 1; !is_done(); tries += tries < tuning::kLockTries ? 1 : 0) {
    // Sleeping, unlike yielding, lets a holder of lower priority run.
    tries == tuning::kLockTries ? os::sleep_briefly() : relax_processor();
  }
}

}  // namespace

// It acquires from the last unlock.
bool Lock::try_take(State as) {
  State free = State::kFree;
  return state_.load(std::memory_order_relaxed) == free &&
         state_.compare_exchange_strong(free, as, std::memory_order_acquire);
}

void Lock::take(State as) {
  if (!try_take(as)) [[unlikely]]
    wait_until([&] { return try_take(as); });
}

void Lock::lock() {
  if (is_forking) return;
  ++process::locks_held;
  take(State::kHeld);
}

bool Lock::lock_unless_forking() {
  bool is_taken = false;
  wait_until([&] {
    is_taken = try_take(State::kHeld);
    return is_taken || state_.load(std::memory_order_relaxed) == State::kForFork;
  });
  if (is_taken) ++process::locks_held;
  return is_taken;
}

void Lock::unlock() {
  if (is_forking) return;
  unlock_uncounted();
  --process::locks_held;
}

bool Lock::is_any_held_here() { return process::locks_held != 0; }

void Lock::begin_fork() { is_forking = true; }

void Lock::end_fork(bool is_child) {
  is_forking = false;
  if (is_child) forks.increase(1);
}

void CallLock::lock() {
  const uint32_t generation = forks.get() + 1;
  wait_until([&] {
    return holder_.load(std::memory_order_relaxed) != generation &&
           holder_.exchange(generation, std::memory_order_acquire) != generation;
  });
}

}  // namespace symalloc::user_heaps
