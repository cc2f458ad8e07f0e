#include "src/inspect/statistics.h"

#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>

#include "src/base/follow.h"
#include "src/inspect/onetbb_allocator.h"
#include "src/os/loaded_symbol.h"
#include "src/os/sandbox.h"
#include "src/os/text_file.h"

namespace symalloc::inspect {
namespace {

using process::state;

constinit Relaxed<void (*)(NamedHeaps&)> source_of_named_heaps;

// The largest block that needs no new address space.
size_t largest_free_bytes() {
  Pages longest;
  for (Region& region : state.pool.page_map().regions())
    longest = region.free_pages().longest_run(longest);
  const size_t largest = longest.bytes();
  return state.pool.is_better_alone(largest) ? tuning::kAloneSize - kPageSize : largest;
}

symalloc_usage usage_of(const Census& census) {
  symalloc_usage usage = census.totals();
  usage.largest_free = largest_free_bytes();
  return usage;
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
  while (const auto line = status.next_line()) has_anonymous |= usage.read_line(*line);
  return has_anonymous ? std::optional(usage) : std::nullopt;
}

}  // namespace

SYMALLOC_SIGNPOST(kState, kStateLayout, state);

Census own_census() { return take_census(state, FollowHere()); }

symalloc_usage private_usage() { return usage_of(own_census()); }

void set_source_of_named_heaps(void (*add_all)(NamedHeaps& heaps)) {
  if (source_of_named_heaps.get() == nullptr) source_of_named_heaps.set(add_all);
}

size_t format_own_report(std::span<char> buffer, ReportFormat format) {
  const Census census = own_census();
  Statistics statistics{
      getpid(),       program_invocation_short_name, census, usage_of(census), symmetric_usage(),
      kernel_usage(), is_onetbb_allocator_loaded()};
  if (const auto add_all = source_of_named_heaps.get()) add_all(statistics.named_heaps);
  statistics.named_heaps.finish();
  return format_report(buffer, format, statistics);
}

// In one call if the kernel will have it, as the PEs of a job all report at once.
int write_report(int descriptor, ReportFormat format) {
  std::array<char, kLongestReport> buffer{};
  const size_t length = std::min(format_own_report(buffer, format), buffer.size() - 1);
  for (size_t done = 0; done < length;) {
    const ssize_t written = write(descriptor, &buffer[done], length - done);
    if (written < 0 && errno != EINTR) return errno;
    done += static_cast<size_t>(std::max<ssize_t>(written, 0));
  }
  return 0;
}

}  // namespace symalloc::inspect
