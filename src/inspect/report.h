// Where a process's memory is, from both heaps and from the kernel, as text or JSON.
#pragma once

#include <symalloc/usage.h>

#include <array>
#include <cstddef>
#include <optional>
#include <span>
#include <string_view>

#include "src/inspect/census.h"
#include "src/inspect/named_heaps.h"

namespace symalloc::inspect {

// In bytes.
struct KernelUsage {
  size_t anonymous;  // The private heap, and also stacks, globals and other allocators.
  size_t file;
  size_t shared;  // The symmetric heap, with the pages of other PEs that this one has touched.
  size_t peak_resident;
  size_t swapped;

  size_t resident() const { return anonymous + file + shared; }
  // Of /proc/PID/status. True for the line without which there is no usage.
  bool read_line(std::string_view line);
};

struct Statistics {
  int pid;
  const char* program;
  Census census;
  symalloc_usage private_heap;
  std::optional<symalloc_usage> symmetric_heap;  // Empty if its library is not loaded.
  std::optional<KernelUsage> kernel;             // Empty without /proc, and in a sandbox.
  bool onetbb_allocator_loaded;
  NamedHeaps named_heaps{};
};

// The totals, and a line for each class and each name.
inline constexpr size_t kLongestReport = 2 * kKiB + size_t{kFirstMediumClass} * 96 +
                                         (NamedHeaps::kMostRows + 1) * (2 * sizeof(HeapName) + 128);
static_assert(kLongestReport <= 16 * kKiB, "as <symalloc/inspect.h> promises");

struct UsageField {
  const char* name;
  size_t symalloc_usage::*bytes;
};
inline constexpr auto kUsageFields = std::to_array<UsageField>({
    {"live", &symalloc_usage::live},
    {"cached", &symalloc_usage::cached},
    {"metadata", &symalloc_usage::metadata},
    {"committed", &symalloc_usage::committed},
    {"peak", &symalloc_usage::peak},
    {"mapped", &symalloc_usage::mapped},
    {"returned", &symalloc_usage::returned},
    {"largest_free", &symalloc_usage::largest_free},
});

// The kernel's figures, with its anonymous memory set against the private heap's:
// anonymous + swapped = committed + other - untouched, where only the difference of the last two
// can be known, so one of them is 0.
template <typename Visit>
void for_each_kernel_figure(const Statistics& statistics, Visit visit) {
  const KernelUsage& kernel = *statistics.kernel;
  const size_t backed = kernel.anonymous + kernel.swapped;
  visit("resident", kernel.resident());
  visit("anonymous", kernel.anonymous);
  visit("file", kernel.file);
  visit("shared", kernel.shared);
  visit("swapped", kernel.swapped);
  visit("peak_resident", kernel.peak_resident);
  visit("outside_heap", subtract_or_zero(backed, statistics.private_heap.committed));
  visit("untouched", subtract_or_zero(statistics.private_heap.committed, backed));
}

// Calls visit(block size, live bytes, cached bytes) for each class that holds memory.
template <typename Visit>
void for_each_class(const Census& census, Visit visit) {
  for (SizeClass size_class = 1; size_class < kFirstMediumClass; ++size_class) {
    const Census::Class& usage = census.classes[size_class];
    if (usage.slab_bytes == 0) continue;
    visit(block_size(size_class), usage.live_bytes,
          subtract_or_zero(usage.slab_bytes, usage.live_bytes));
  }
}

enum class ReportFormat { kText, kJson };

// As snprintf: returns the whole length, and ends what fits with a null.
size_t format_report(std::span<char> buffer, ReportFormat format, const Statistics& statistics);

}  // namespace symalloc::inspect
