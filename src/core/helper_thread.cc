#include "src/core/helper_thread.h"

#include <pthread.h>

#include <algorithm>

#include "src/core/state.h"
#include "src/os/clock.h"
#include "src/os/thread.h"

namespace symalloc::core {
namespace {

// Counting the threads is a system call, and starting one may keep failing.
constexpr uint64_t kRetryMs = 20;

constexpr uint64_t kShortestSleepMs = 10;
constexpr uint64_t kLongestSleepMs = 500;

}  // namespace

void HelperThread::set_mode(Mode mode) {
  mode_.set(mode);
  wake();
}

void HelperThread::wake() {
  wake_count_.fetch_add(1);
  if (running_.get()) os::wake(wake_count_);
}

void HelperThread::forget() {
  running_.set(false);
  state.pool.budget().set_watched(false);
}

bool HelperThread::is_needed() const {
  const Mode mode = mode_.get();
  if (mode == Mode::kOff) return false;
  // One that was asked for also sees to the little that every process may keep.
  return state.pool.budget().needs_watching() ||
         (mode == Mode::kOn && state.pool.committed_bytes() > CacheBudget::kBase);
}

void HelperThread::start_if_needed() {
  if (running_.get() || !is_needed()) return;
  const uint64_t now = os::now_ms();
  if (now < next_try_ms_.get()) return;
  next_try_ms_.set(now + kRetryMs);
  if (mode_.get() != Mode::kOn && !os::has_other_threads()) return;
  if (running_.exchange(true)) return;
  state.pool.budget().set_watched(true);
  if (!os::start_background_thread(run)) forget();
}

void* HelperThread::run(void* /*unused*/) {
  pthread_setname_np(pthread_self(), "symalloc");
  HelperThread& self = state.helper;
  for (uint32_t wakes = self.wake_count_.load(); self.is_needed() && !os::is_last_thread();
       wakes = self.wake_count_.load()) {
    os::sleep_unless_changed(
        self.wake_count_, wakes,
        std::clamp(state.pool.budget().delay_ms() / 4, kShortestSleepMs, kLongestSleepMs));
    state.caches.for_each([](ThreadCache& cache) { cache.heap().age(); });
    state.pool.release_surplus();
  }
  // Whatever was freed on the strength of our watching goes now.
  state.pool.budget().set_watched(false);
  state.pool.release_surplus();
  self.running_.set(false);
  return nullptr;
}

}  // namespace symalloc::core
