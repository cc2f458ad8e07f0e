#include "src/private/process/helper_thread.h"

#include <pthread.h>

#include <algorithm>

#include "src/base/assertion.h"
#include "src/os/clock.h"
#include "src/os/thread.h"
#include "src/private/process/state.h"

namespace symalloc::process {
namespace {

// A smaller heap cannot have enough to give back to be worth a thread.
constexpr size_t kLargeHeap = 32 * kMiB;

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

bool HelperThread::is_wanted() const {
  const Mode mode = mode_.get();
  return mode != Mode::kOff &&
         (state.pool.budget().needs_watching() ||
          state.pool.committed_bytes() > (mode == Mode::kOn ? CacheBudget::kBase : kLargeHeap));
}

// Returns whether to come back.
bool HelperThread::tidy() {
  bool is_busy = false;
  state.caches.for_each([&](RegisteredCache& cache) {
    // A lone thread that keeps working must not keep us: its process is single-threaded again.
    const bool counts =
        state.caches.in_use() > 1 || cache.thread.load(std::memory_order_relaxed) == 0;
    is_busy |= cache.heap().age() && counts;
    cache.release_recent_runs();
  });
  state.pool.release_surplus();
  return state.pool.budget().needs_watching() ||
         state.pool.unkept_bytes() > CacheBudget::kBase / 2 ||
         (is_busy && state.pool.committed_bytes() > CacheBudget::kBase);
}

void HelperThread::start_if_needed() {
  if (running_.get() || !is_wanted()) return;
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
  SYMALLOC_ASSERT(self.running_.get());
  for (bool has_work = true; has_work; has_work = tidy()) {
    const uint32_t wakes = self.wake_count_.load();
    if (self.mode_.get() == Mode::kOff || os::is_last_thread()) break;
    os::sleep_unless_changed(
        self.wake_count_, wakes,
        std::clamp(state.pool.budget().delay_ms() / 4, kShortestSleepMs, kLongestSleepMs));
  }
  // Whatever was freed on the strength of our watching goes now.
  state.pool.budget().set_watched(false);
  state.pool.release_surplus();
  self.running_.set(false);
  return nullptr;
}

}  // namespace symalloc::process
