#include "src/private/user_heaps/locks.h"

#include "src/base/compiler.h"
#include "src/base/relaxed.h"
#include "src/os/thread.h"
#include "src/private/tuning.h"

namespace symalloc::user_heaps {
namespace {

SYMALLOC_THREAD_LOCAL uint8_t locks_held = 0;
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

void Lock::lock() {
  if (is_forking) return;
  ++locks_held;
  lock_uncounted();
}

// Each exchange acquires from the last unlock.
void Lock::lock_uncounted() {
  if (!is_locked_.exchange(true, std::memory_order_acquire)) [[likely]]
    return;
  wait_until([this] {
    return !is_locked_.load(std::memory_order_relaxed) &&
           !is_locked_.exchange(true, std::memory_order_acquire);
  });
}

void Lock::unlock() {
  if (is_forking) return;
  unlock_uncounted();
  --locks_held;
}

bool Lock::is_any_held_here() { return locks_held != 0; }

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
