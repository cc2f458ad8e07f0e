#include "src/private/entry/control.h"

#include "src/inspect/statistics.h"
#include "src/os/memory.h"
#include "src/private/process/maintenance.h"
#include "src/private/process/state.h"

namespace symalloc::entry {
namespace {

// The environment is read first, so that it cannot undo the call.
process::State& configured_state() {
  process::read_settings_once();
  return process::state;
}

}  // namespace

bool use_huge_pages(bool enabled) {
  configured_state().pool.address_space().set_huge_pages(enabled ? HugePages::kAlways
                                                                 : HugePages::kNever);
  return !enabled || os::has_huge_pages();
}

void set_soft_limit(size_t bytes) {
  CentralPool& pool = configured_state().pool;
  pool.budget().soft_limit.set(bytes);
  if (bytes != 0 && pool.committed_bytes() > bytes) process::empty_caches();
  pool.release_surplus();
}

void set_hard_limit(size_t bytes) {
  CentralPool& pool = configured_state().pool;
  pool.budget().hard_limit.set(bytes);
  if (bytes != 0 && pool.committed_bytes() > bytes) process::trim();
}

void set_huge_size_threshold(size_t bytes) {
  configured_state().pool.budget().huge_size_threshold.set(bytes);
}

void set_release_delay(uint64_t milliseconds) {
  process::State& state = configured_state();
  state.pool.budget().set_delay_ms(milliseconds);
  state.pool.release_surplus();
  state.helper.wake();
}

void set_helper_thread(HelperThread mode) {
  configured_state().helper.set_mode(mode);
  process::state.helper.start_if_on();
}

void tidy() { process::tidy(); }

bool release_all() { return process::trim(); }

bool release_thread_cache() { return process::empty_own_cache(); }

Usage usage() { return inspect::private_usage(); }

}  // namespace symalloc::entry

// For libsymalloc_shmem, which must leave this range out when it shares a program's variables.
extern "C" SYMALLOC_EXPORT void symalloc_private_state(void** begin, void** end) {
  *begin = &symalloc::process::state;
  *end = &symalloc::process::state + 1;
}
