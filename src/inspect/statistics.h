// Where the process's memory is, from both heaps and from the kernel.
#pragma once

#include <symalloc/usage.h>

#include <cstddef>
#include <optional>

#include "src/inspect/census.h"
#include "src/inspect/named_heaps.h"

namespace symalloc::inspect {

// From /proc/self/status, in bytes.
struct KernelUsage {
  size_t anonymous;  // The private heap, and also stacks, globals and other allocators.
  size_t file;
  size_t shared;  // The symmetric heap, with the pages of other PEs that this one has touched.
  size_t peak_resident;
  size_t swapped;

  size_t resident() const { return anonymous + file + shared; }
};

struct Statistics {
  Census census;
  symalloc_usage private_heap;
  std::optional<symalloc_usage> symmetric_heap;  // Empty if its library is not loaded.
  std::optional<KernelUsage> kernel;             // Empty without /proc, and in a sandbox.
  bool onetbb_allocator_loaded;
  NamedHeaps named_heaps{};
};

// None allocates, and the time does not grow with the number of blocks. The last holds the lock of
// each named heap for a moment; the others stop no thread.
symalloc_usage private_totals(const Census& census);  // Its `largest_free` is 0.
symalloc_usage private_usage();
Statistics gather_statistics();

}  // namespace symalloc::inspect
