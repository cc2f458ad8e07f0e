#include "src/heap/control.h"

#include "src/core/maintenance.h"
#include "src/core/state.h"
#include "src/inspect/statistics.h"
#include "src/os/memory.h"

namespace symalloc::heap {
namespace {

// The environment is read first, so that it cannot undo the call.
core::State& configured_state() {
  core::read_settings_once();
  return core::state;
}

}  // namespace

bool use_huge_pages(bool enabled) {
  configured_state().pool.address_space().set_huge_pages(enabled ? HugePages::kAlways
                                                                 : HugePages::kNever);
  return !enabled || os::has_huge_pages();
}

void set_soft_limit(size_t bytes) {
  CentralPool& pool = configured_state().pool;
  pool.set_soft_limit(bytes);
  if (bytes != 0 && pool.committed_bytes() > bytes) core::empty_caches();
  pool.release_surplus();
}

void set_hard_limit(size_t bytes) {
  CentralPool& pool = configured_state().pool;
  pool.set_hard_limit(bytes);
  if (bytes != 0 && pool.committed_bytes() > bytes) core::trim();
}

void set_huge_size_threshold(size_t bytes) {
  configured_state().pool.set_huge_size_threshold(bytes);
}

void set_release_delay(uint64_t milliseconds) {
  core::State& state = configured_state();
  state.pool.budget().set_delay_ms(milliseconds);
  state.pool.release_surplus();
  state.helper.wake();
}

void set_helper_thread(HelperThread mode) {
  using Mode = core::HelperThread::Mode;
  core::HelperThread& helper = configured_state().helper;
  switch (mode) {
    case HelperThread::kOff:
      return helper.set_mode(Mode::kOff);
    case HelperThread::kOn:
      helper.set_mode(Mode::kOn);
      return helper.start_if_needed();
    case HelperThread::kAuto:
      return helper.set_mode(Mode::kIfThreaded);
  }
}

bool release_all() { return core::trim(); }

bool release_thread_cache() { return core::empty_own_cache(); }

Usage usage() { return inspect::private_usage(); }

}  // namespace symalloc::heap

// For libsymalloc_shmem, which must leave this range out when it shares a program's variables.
extern "C" SYMALLOC_EXPORT void symalloc_private_state(void** begin, void** end) {
  *begin = &symalloc::core::state;
  *end = &symalloc::core::state + 1;
}
