// Private anonymous memory. Every call may fail, and none changes errno.
#pragma once

#include <cstddef>
#include <cstdint>

#include "src/base/bits.h"
#include "src/base/compiler.h"

namespace symalloc::os {

inline constexpr size_t kHugePageSize = 2 * kMiB;

#if defined(__x86_64__)
inline constexpr size_t kLargestPageSize = 4 * kKiB;
#else
inline constexpr size_t kLargestPageSize = 64 * kKiB;
#endif

// The kernel's page size: 4, 16 or 64 KiB.
SYMALLOC_EXPORT size_t page_size();

// The mapping calls return zeroed memory, or 0. Sizes are multiples of the page size.
uintptr_t map(size_t bytes);

// Maps at `address` if that range is unused, and else wherever the kernel likes.
uintptr_t map_aligned(size_t bytes, size_t alignment, uintptr_t address = 0);

// The same from the administrator's reserve of huge pages. These can only be unmapped whole.
uintptr_t map_reserved_huge_pages(uintptr_t address, size_t bytes);

// Resizes a mapping, which may move only if it grows. A failure leaves it as it was.
uintptr_t remap(uintptr_t address, size_t bytes, size_t new_bytes);

[[nodiscard]] bool unmap(uintptr_t address, size_t bytes);

// Gives the pages back, so that they read as zero. After a failure any of them may not.
[[nodiscard]] bool discard(uintptr_t address, size_t bytes);

// Faults the pages in with one call, where the kernel can (Linux 5.14).
void populate(uintptr_t address, size_t bytes);

// Asks for transparent huge pages, or forbids them. Only advice, so a failure does not matter.
void advise_huge_pages(uintptr_t address, size_t bytes, bool wanted);

// Asks for them, and moves what is there onto them now, where the kernel can (Linux 6.1).
void collapse_to_huge_pages(uintptr_t address, size_t bytes);

// How many pages, small or huge, the process has faulted in so far.
uint64_t page_faults();

// Whether the system offers huge pages of kHugePageSize, reserved or transparent.
bool has_huge_pages();

}  // namespace symalloc::os
