#include "src/inspect/statistics.h"

#include <algorithm>
#include <string_view>

#include "src/base/parse.h"
#include "src/inspect/checker.h"
#include "src/inspect/onetbb_allocator.h"
#include "src/os/loaded_symbol.h"
#include "src/os/sandbox.h"
#include "src/os/text_file.h"
#include "src/private/process/state.h"

namespace symalloc::inspect {
namespace {

symalloc_usage usage_of(const Census& census, size_t largest_free) {
  CentralPool& pool = process::state.pool;
  const size_t handed_out = census.live_bytes;
  const size_t quarantined = std::min(checker::quarantined_bytes(), handed_out);
  const size_t committed = handed_out + census.cached_bytes + census.metadata_bytes;
  return {.live = handed_out - quarantined,
          .cached = census.cached_bytes + quarantined,
          .metadata = census.metadata_bytes,
          .committed = committed,
          .peak = std::max(pool.peak_bytes(), committed),
          .mapped = pool.address_space().mapped_bytes(),
          .returned = pool.returned_bytes(),
          .largest_free = largest_free};
}

// Looked up each time: the library may come later, and with RTLD_LOCAL.
std::optional<symalloc_usage> symmetric_usage() {
  constexpr const char* kName = "symalloc_symmetric_usage";
  auto* ask = reinterpret_cast<symalloc_usage (*)()>(os::find_loaded_symbol(kName, kName));
  if (ask == nullptr) return std::nullopt;
  return ask();
}

// Not smaps, which walks the page tables and holds up the process's own mmap calls meanwhile.
std::optional<KernelUsage> kernel_usage() {
  const os::Permit permit;
  if (!permit) return std::nullopt;
  os::Path folder("/proc/self/");
  os::TextFile status(folder, "status");
  KernelUsage usage{};
  bool has_anonymous = false;
  while (auto line = status.next_line()) {
    const std::string_view label = os::take_field(*line, ':');
    const size_t bytes = parse_size(*line).value_or(0);
    has_anonymous |= label == "RssAnon";
    if (label == "RssAnon") usage.anonymous = bytes;
    if (label == "RssFile") usage.file = bytes;
    if (label == "RssShmem") usage.shared = bytes;
    if (label == "VmHWM") usage.peak_resident = bytes;
    if (label == "VmSwap") usage.swapped = bytes;
  }
  return has_anonymous ? std::optional(usage) : std::nullopt;
}

}  // namespace

symalloc_usage private_totals(const Census& census) { return usage_of(census, 0); }

symalloc_usage private_usage() { return usage_of(take_census(), largest_free_bytes()); }

Statistics gather_statistics() {
  const Census census = take_census();
  Statistics statistics{census, usage_of(census, largest_free_bytes()), symmetric_usage(),
                        kernel_usage(), is_onetbb_allocator_loaded()};
  statistics.named_heaps.gather();
  return statistics;
}

}  // namespace symalloc::inspect
