// Stands between the allocator and the system, by the linker's --wrap, so that the product needs no
// seam. It takes no lock and orders no memory, so it hides neither a stall nor a race.
#pragma once

#include <cstddef>
#include <cstdint>

namespace symalloc::test::kernel {

enum class Call {
  kMmap,
  kMunmap,
  kMadvise,  // But for the next.
  kSplit,    // MADV_COLD.
  kMincore,
  kMprotect,
  kMremap,
  kThreadCreate,
  kKeyCreate,
  kSetSpecific,
};
inline constexpr size_t kCallKinds = static_cast<size_t>(Call::kSetSpecific) + 1;

// Behaves as a kernel with larger pages, and aborts on an address or a length that ignores them.
// Like older kernels, it then aligns no mapping to a huge page. Call it before the first mapping.
void simulate_page_size(size_t bytes);

// Grants MAP_HUGETLB. All memory must then be released in whole huge pages.
void simulate_reserved_huge_pages();

// Calls so far, refused ones included.
size_t calls();
size_t calls(Call call);

// Refuses `count` calls of any kind, from the one that calls() numbers `first`. A refused
// MADV_DONTNEED has discarded half of its range.
void refuse_calls(size_t first, size_t count);
void refuse_next(Call call);
void refuse_every(Call call);
void stop_refusing();
size_t refusals();

// On another thread, while the caller waits.
void run_before_next(Call call, void (*action)());

void advance_clock(uint64_t milliseconds);

// Threads that the allocator started and that have not returned.
size_t running_helpers();

// Asks the real kernel. An unmapped page is not resident.
size_t resident_bytes(uintptr_t start, size_t bytes);

}  // namespace symalloc::test::kernel
