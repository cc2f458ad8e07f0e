#include "src/private/process/state.h"

#include <unistd.h>

#include "src/base/settings.h"

namespace symalloc::process {
namespace {

// Keep equal to the default that the settings table shows.
constexpr uint64_t kDefaultReleaseDelayMs = 3000;

template <typename Mode>
Mode read_mode(Setting setting, Mode off, Mode on, Mode automatic, uint64_t unset) {
  const uint64_t value = read_setting(setting).number.value_or(unset);
  if (value == kSettingAuto) return automatic;
  return value == 0 ? off : on;
}

}  // namespace

constinit State state;
SYMALLOC_THREAD_LOCAL ThreadStacks* this_thread_stacks = &state.no_stacks;

void read_settings_once(bool even_without_environment) {
  if (state.has_read_settings.load(std::memory_order_relaxed)) [[likely]]
    return;
  CentralPool& pool = state.pool;
  // The dynamic loader can allocate before libc has found the environment.
  if (environ == nullptr && !even_without_environment) {
    return pool.budget().set_delay_ms(kDefaultReleaseDelayMs);
  }
  if (state.has_read_settings.exchange(true)) return;

  pool.budget().set_delay_ms(
      read_setting(Setting::kReleaseDelay).number.value_or(kDefaultReleaseDelayMs));
  pool.budget().hard_limit.set(read_setting(Setting::kHardLimit).number.value_or(0));
  pool.budget().huge_size_threshold.set(
      read_setting(Setting::kHugeSizeThreshold).number.value_or(0));
  pool.address_space().set_huge_pages(read_mode(Setting::kHugePages, HugePages::kNever,
                                                HugePages::kAlways, HugePages::kOnEvidence,
                                                kSettingAuto));
  using Mode = HelperThread::Mode;
  state.helper.set_mode(
      read_mode(Setting::kHelperThread, Mode::kOff, Mode::kOn, Mode::kIfThreaded, 0));
  report_bad_settings();
}

}  // namespace symalloc::process
