#include "src/private/process/helper_thread.h"

#include "src/os/clock.h"
#include "src/os/sandbox.h"
#include "src/os/thread.h"
#include "src/private/process/maintenance.h"
#include "src/private/process/state.h"
#include "src/private/tuning.h"

namespace symalloc::process {

void HelperThread::set_mode(Mode mode) {
  const os::Permit permit;
  if (!permit) return;
  if (mode != Mode::kOff) os::note_cores();
  mode_.store(mode);
  wake();
}

void HelperThread::stop() {
  mode_.store(Mode::kOff);
  wake();
  os::wait_a_while_for(
      [] { return !state.helper.running_.load() && !os::has_background_thread(); });
}

void HelperThread::wake() {
  wake_count_.fetch_add(1);
  if (running_.load()) os::wake(wake_count_);
}

void HelperThread::on_fork_in_child() {
  running_.store(false);
  state.pool.budget().set_watched(false);
  start_if_on();
}

void HelperThread::start_if_on() {
  if (mode_.load() == Mode::kOn) start();
}

SYMALLOC_THREAD_LOCAL uint8_t locks_held = 0;

void HelperThread::start_if_needed() {
  if (locks_held != 0) return;
  if (running_.load() || state.pool.committed_bytes() <= tuning::kHeapWorthAHelper) return;
  const uint64_t now = os::now_ms();
  if (now < next_try_ms_.get()) return;
  next_try_ms_.set(now + tuning::kHelperRetryMs);
  if (os::has_other_threads()) start();
}

void HelperThread::start() {
  const os::Permit permit;
  if (!permit || is_in_callout || running_.exchange(true)) return;
  state.pool.budget().set_watched(true);
  if (os::start_background_thread(run)) return;
  state.pool.budget().set_watched(false);
  running_.store(false);
}

void* HelperThread::run(void* /*unused*/) {
  os::become_background_thread("symalloc");
  HelperThread& self = state.helper;
  for (;;) {
    const bool is_last_thread = !self.work();
    // Whatever was kept on the strength of our watching goes now.
    state.pool.budget().set_watched(false);
    state.pool.release_surplus();
    self.running_.store(false);
    // A setter that found us still running has started no other.
    if (is_last_thread || self.mode_.load() != Mode::kOn || self.running_.exchange(true)) {
      return nullptr;
    }
    state.pool.budget().set_watched(true);
  }
}

// False if it stopped because it would keep the process alive.
bool HelperThread::work() {
  for (bool has_work = true;; has_work = tidy()) {
    const uint32_t wakes = wake_count_.load();
    const Mode mode = mode_.load();
    if (mode == Mode::kOff || (mode == Mode::kAuto && !has_work)) return true;
    if (os::is_last_thread()) return false;
    os::sleep_unless_changed(wake_count_, wakes, state.pool.budget().sleep_ms());
  }
}

}  // namespace symalloc::process
