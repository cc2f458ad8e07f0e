#include "src/private/process/state.h"

#include <unistd.h>

#include <algorithm>

#include "src/base/settings.h"
#include "src/os/memory.h"

namespace symalloc::process {
namespace {

// The threads share the first, and each has between the other two.
constexpr size_t kAllCachesBytes = 16 * kMiB;
constexpr size_t kLeastCacheBytes = 128 * kKiB;
constexpr size_t kMostCacheBytes = 2 * kMiB;

// Keep equal to the default that the settings table shows.
constexpr uint64_t kDefaultReleaseDelayMs = 3000;

class SystemHost final : public SlabHost {
 public:
  Run take_pages(size_t bytes) override {
    return state.pool.take(Pages::covering(bytes), kPageSize,
                           bytes <= 32 * kKiB ? Contents::kSmallBlocks : Contents::kAny);
  }
  void give_pages(Run run) override { state.pool.give(run); }
  bool discard(uintptr_t begin, uintptr_t end) override {
    begin = align_up(begin, os::page_size());
    end = align_down(end, os::page_size());
    return begin < end && os::discard(begin, end - begin);
  }
  Region& region_of(uintptr_t address) override {
    return *state.pool.page_map().region_of(address);
  }

  HeapId heap_count() override { return state.caches.count(); }
  SlabHeap* heap(HeapId id) override {
    ThreadCache* cache = state.caches.at(id);
    return cache == nullptr ? nullptr : &cache->heap();
  }

  size_t cache_allowance() override {
    return std::clamp(kAllCachesBytes / (state.caches.in_use() + 1), kLeastCacheBytes,
                      kMostCacheBytes);
  }
};

constinit SystemHost host;

template <typename Mode>
Mode read_mode(Setting setting, Mode off, Mode on, Mode automatic, uint64_t unset) {
  const uint64_t value = read_setting(setting).number.value_or(unset);
  if (value == kSettingAuto) return automatic;
  return value == 0 ? off : on;
}

}  // namespace

constinit State state;
SYMALLOC_THREAD_LOCAL ThreadStacks* this_thread_stacks = &state.no_stacks;

SlabHost& system_host() { return host; }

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
