#include "src/private/entry/control.h"

#include <unistd.h>

#include <utility>

#include "src/base/settings.h"
#include "src/inspect/statistics.h"
#include "src/os/memory.h"
#include "src/os/sandbox.h"
#include "src/private/entry/symmetric_link.h"
#include "src/private/process/maintenance.h"
#include "src/private/process/state.h"

namespace symalloc::entry {
namespace {

// The environment is read first, so that it cannot undo the call.
process::State& configured_state() {
  process::read_settings_once();
  return process::state;
}

// A value with its top bit set was written as a negative one.
void apply_parameter(int parameter, uint64_t value) {
  MallocParameters& parameters = process::state.pool.budget().parameters;
  const bool is_negative = value > INT64_MAX;
  if (parameter == kTrimThresholdParameter) parameters.set_trim_threshold(value);
  if (parameter == kTopPadParameter && !is_negative) parameters.set_top_pad(value);
  if (parameter == kMmapThresholdParameter) parameters.set_mmap_threshold(value);
  if (parameter == kMmapMaxParameter) parameters.set_mmap_max(is_negative ? 0 : value);
}

}  // namespace

bool use_huge_pages(bool enabled) {
  AddressSpace& address_space = configured_state().pool.address_space();
  if (os::is_sandboxed()) return !enabled;
  address_space.set_huge_pages(enabled ? HugePages::kAlways : HugePages::kNever);
  return !enabled || os::has_huge_pages();
}

void set_soft_limit(size_t bytes) {
  CentralPool& pool = configured_state().pool;
  pool.budget().soft_limit.set(bytes);
  pool.note_use();
  if (bytes != 0 && pool.committed_bytes() > bytes) process::empty_caches();
  pool.release_surplus();
}

void set_hard_limit(size_t bytes) {
  CentralPool& pool = configured_state().pool;
  pool.budget().hard_limit.set(bytes);
  pool.note_use();
  if (bytes != 0 && pool.committed_bytes() > bytes) process::trim();
}

void set_huge_size_threshold(size_t bytes) {
  configured_state().pool.budget().set_huge_size_threshold(bytes);
}

void set_release_delay(uint64_t milliseconds) {
  process::State& state = configured_state();
  state.pool.budget().set_delay_ms(milliseconds);
  state.pool.note_use();
  state.pool.release_surplus();
  state.helper.wake();
  tidy_symmetric_heap();
}

void set_helper_thread(HelperThread mode) {
  configured_state().helper.set_mode(mode);
  process::state.helper.start_if_on();
}

HelperThread helper_thread() { return configured_state().helper.mode(); }

void set_malloc_parameter(int parameter, int value) {
  read_malloc_parameters();
  apply_parameter(parameter, static_cast<uint64_t>(value));
}

void read_malloc_parameters() {
  if (environ == nullptr || configured_state().has_read_parameters.exchange(true)) return;
  using enum Setting;
  for (const auto& [setting, parameter] :
       {std::pair{kTrimThreshold, kTrimThresholdParameter}, std::pair{kTopPad, kTopPadParameter},
        std::pair{kMmapThreshold, kMmapThresholdParameter},
        std::pair{kMmapMax, kMmapMaxParameter}}) {
    if (const auto value = read_setting(setting).number) apply_parameter(parameter, *value);
  }
}

int set_threshold(size_t bytes, int descriptor) {
  const int error = process::state.pool.threshold().set(bytes, descriptor);
  // What busy arenas have kept counts as in use.
  if (bytes != 0 && process::state.pool.budget().has_many_threads()) process::empty_caches();
  process::state.pool.note_use();
  return error;
}

bool is_over_threshold() {
  return process::state.pool.threshold().is_exceeded_by(
      [] { return process::state.pool.used_bytes(); });
}

void enter_sandbox() {
  process::read_settings_once();
  process::enter_sandbox();
}

void expect_filter() {
  if (!configured_state().ignores_prctl.get()) enter_sandbox();
}

void tidy() {
  process::tidy();
  tidy_symmetric_heap();
}

bool release_all(size_t kept_bytes) {
  const bool has_released = trim_symmetric_heap();
  return process::trim(kept_bytes) || has_released;
}

bool release_thread_cache() { return process::empty_own_cache(); }

Usage usage() { return inspect::private_usage(); }

Usage totals() { return census().totals(); }

inspect::Census census() { return inspect::own_census(); }

}  // namespace symalloc::entry
