// Private anonymous memory. Every call may fail, and none changes errno. In a sandbox, those that
// need more than glibc's malloc does fail or do nothing.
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

// Such memory does not count as the process's data until it is made writable.
uintptr_t map_read_only(size_t bytes);
[[nodiscard]] bool make_writable(uintptr_t address, size_t bytes);
// For pages that hold only zeroes. They go back to the system, and a failure does no harm.
void make_read_only(uintptr_t address, size_t bytes);

// Maps at `address` if that range is unused, and else wherever the kernel likes.
uintptr_t map_aligned(size_t bytes, size_t alignment, uintptr_t address = 0);

// Maps at `address`, or not at all.
uintptr_t map_at(uintptr_t address, size_t bytes);

// As map_aligned(), from the administrator's reserve of huge pages. These can only be unmapped
// whole.
uintptr_t map_reserved_huge_pages(uintptr_t address, size_t bytes);

// Resizes a mapping, which may move only if it grows. A failure leaves it as it was.
uintptr_t remap(uintptr_t address, size_t bytes, size_t new_bytes);

[[nodiscard]] bool unmap(uintptr_t address, size_t bytes);

// Gives the pages back, so that they read as zero. After a failure any of them may not. It fails
// on locked pages, which stay.
[[nodiscard]] bool discard(uintptr_t address, size_t bytes);

// Undoes a program's mprotect, and its advice about forks and core dumps.
void reset_attributes(uintptr_t address, size_t bytes);

// Gives back pages of a shared file, for all who map it. discard() would free nothing.
[[nodiscard]] bool discard_shared(uintptr_t address, size_t bytes);

// Only advice, so a failure does not matter.
void include_in_core_dumps(uintptr_t address, size_t bytes, bool wanted);

// Splits any huge page under these pages, where the kernel can (Linux 5.4). Until that is done,
// what is discarded of a huge page stays allocated.
void split_huge_page(uintptr_t address, size_t bytes);

// Asks for transparent huge pages, or forbids them. Only advice, so a failure does not matter.
void advise_huge_pages(uintptr_t address, size_t bytes, bool wanted);

// Asks for them, and moves what is there onto them now, where the kernel can (Linux 6.1).
void collapse_to_huge_pages(uintptr_t address, size_t bytes);

// Writes a byte for each of the kernel's pages, which is odd if the page is resident.
[[nodiscard]] bool find_resident_pages(uintptr_t address, size_t bytes, uint8_t* resident);

// The lower of `ulimit -v` and `ulimit -d`, or SIZE_MAX.
size_t mapping_limit();

// Whether the system offers huge pages of kHugePageSize, reserved or transparent.
bool has_huge_pages();

// Whether advice alone gets them for a shared file. By default it does not.
bool heeds_advice_on_shared_files();

}  // namespace symalloc::os
