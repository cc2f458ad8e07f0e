#include "src/os/memory.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>

#include <algorithm>
#include <array>
#include <string_view>
#include <tuple>

#include "src/base/assertion.h"
#include "src/base/callout.h"
#include "src/base/libc.h"
#include "src/base/saved_errno.h"
#include "src/os/sandbox.h"
#include "src/os/system_call.h"
#include "src/os/text_file.h"

namespace symalloc::os {
namespace {

// MPI libraries hook mmap, munmap, mremap and madvise to keep their registration caches true. So
// these go through libc, unless it is such a hook that has called us. The result is system_call's.
template <typename Function, typename... Arguments>
long call_by_name(Function* function, long number, Arguments... arguments) {
  if (is_in_callout) return system_call(number, arguments...);
  const SavedErrno saved_errno;
  const Callout callout;
  const long result = as_register(function(arguments...));
  return result == -1 ? -std::max(errno, 1) : result;
}

uintptr_t address_or_zero(long result) { return result < 0 ? 0 : static_cast<uintptr_t>(result); }

// Without MAP_NORESERVE, so that the kernel refuses a size that it could never back.
uintptr_t map_with(uintptr_t address, size_t bytes, int flags,
                   int access = PROT_READ | PROT_WRITE) {
  SYMALLOC_ASSERT(bytes != 0 && is_aligned(bytes, page_size()));
  return address_or_zero(call_by_name(mmap, SYS_mmap, pointer_to(address), bytes, access,
                                      MAP_PRIVATE | MAP_ANONYMOUS | flags, -1, 0));
}

bool advise(uintptr_t address, size_t bytes, int advice) {
  return call_by_name(madvise, SYS_madvise, pointer_to(address), bytes, advice) == 0;
}

void advise_if_permitted(uintptr_t address, size_t bytes, int advice) {
  if (const Permit permit; permit) advise(address, bytes, advice);
}

// These two need a permit.

bool has_transparent_huge_pages(std::string_view switch_name = "enabled") {
  // With larger pages a huge one is 32 MiB or more, which wastes too much.
  if (page_size() != 4 * kKiB || system_call(SYS_prctl, PR_GET_THP_DISABLE) == 1) return false;
  Path folder("/sys/kernel/mm/transparent_hugepage/");
  TextFile file(folder, switch_name);
  const auto modes = file.next_line();
  // The one in force is in brackets: "always [madvise] never".
  const auto is_never = [](char bracket, char initial) { return bracket == '[' && initial == 'n'; };
  return modes && std::adjacent_find(modes->begin(), modes->end(), is_never) == modes->end();
}

bool read_pagemap(uintptr_t address, size_t bytes, uint8_t* resident) {
  const long file = system_call(SYS_openat, AT_FDCWD, "/proc/self/pagemap", O_RDONLY | O_CLOEXEC);
  if (file < 0) return false;
  // A word for each page, whose top two bits say that it is present or in swap.
  std::array<uint64_t, 128> words{};
  const size_t first = address / page_size();
  const size_t pages = bytes / page_size();
  size_t done = 0;
  while (done < pages && system_call(SYS_pread64, file, words.data(), sizeof(words),
                                     (first + done) * sizeof(uint64_t)) == sizeof(words)) {
    for (size_t i = 0; i < words.size() && done < pages; ++i) {
      resident[done++] = words[i] >> 62 != 0 ? 1 : 0;
    }
  }
  system_call(SYS_close, file);
  return done == pages;
}

}  // namespace

size_t page_size() { return static_cast<size_t>(libc_page_size()); }

uintptr_t map(size_t bytes) { return map_with(0, bytes, 0); }

uintptr_t map_read_only(size_t bytes) { return map_with(0, bytes, 0, PROT_READ); }

bool make_writable(uintptr_t address, size_t bytes) {
  return system_call(SYS_mprotect, address, bytes, PROT_READ | PROT_WRITE) == 0;
}

void make_read_only(uintptr_t address, size_t bytes) {
  std::ignore = discard(address, bytes);
  system_call(SYS_mprotect, address, bytes, PROT_READ);
}

uintptr_t map_aligned(size_t bytes, size_t alignment, uintptr_t address) {
  // Recent kernels align large mappings to a huge page by themselves.
  if (alignment <= kHugePageSize) {
    const uintptr_t exact = map_with(address, bytes, 0);
    if (is_aligned(exact, alignment)) return exact;
    std::ignore = unmap(exact, bytes);
  }
  size_t padded = 0;
  if (__builtin_add_overflow(bytes, alignment, &padded)) return 0;
  const uintptr_t start = map(padded);
  if (start == 0) return 0;
  // A margin that cannot be unmapped is never touched, and so costs only address space.
  const uintptr_t aligned = align_up(start, alignment);
  if (aligned != start) std::ignore = unmap(start, aligned - start);
  std::ignore = unmap(aligned + bytes, start + alignment - aligned);
  return aligned;
}

uintptr_t map_at(uintptr_t address, size_t bytes) {
  // Without the flag, which kernels before 4.17 ignore, the address is a hint.
  const Permit permit;
  const uintptr_t start = map_with(address, bytes, permit ? MAP_FIXED_NOREPLACE : 0);
  if (start == address) return start;
  if (start != 0) std::ignore = unmap(start, bytes);
  return 0;
}

uintptr_t map_reserved_huge_pages(uintptr_t address, size_t bytes) {
  constexpr int kTwoMebibytePages = 21 << MAP_HUGE_SHIFT;
  const Permit permit;
  return permit ? map_with(address, bytes, MAP_HUGETLB | kTwoMebibytePages) : 0;
}

uintptr_t remap(uintptr_t address, size_t bytes, size_t new_bytes) {
  // Given leave, qemu-user moves even a mapping that shrinks.
  const int flags = new_bytes > bytes ? MREMAP_MAYMOVE : 0;
  const uintptr_t start = address_or_zero(
      call_by_name(mremap, SYS_mremap, pointer_to(address), bytes, new_bytes, flags));
  SYMALLOC_ASSERT(new_bytes > bytes || start == 0 || start == address);
  return start;
}

bool unmap(uintptr_t address, size_t bytes) {
  SYMALLOC_ASSERT(address != 0 && is_aligned(address | bytes, page_size()));
  return call_by_name(munmap, SYS_munmap, pointer_to(address), bytes) == 0;
}

bool discard(uintptr_t address, size_t bytes) {
  // The kernel would round the length up, into a neighbour's bytes.
  SYMALLOC_ASSERT(is_aligned(address | bytes, page_size()));
  return advise(address, bytes, MADV_DONTNEED);
}

bool discard_shared(uintptr_t address, size_t bytes) { return advise(address, bytes, MADV_REMOVE); }

void include_in_core_dumps(uintptr_t address, size_t bytes, bool wanted) {
  advise_if_permitted(address, bytes, wanted ? MADV_DODUMP : MADV_DONTDUMP);
}

void reset_attributes(uintptr_t address, size_t bytes) {
  std::ignore = make_writable(address, bytes);
  for (const int advice : {MADV_DOFORK, MADV_KEEPONFORK, MADV_DODUMP}) {
    advise_if_permitted(address, bytes, advice);
  }
}

void split_huge_page(uintptr_t address, size_t bytes) {
  // To age part of a huge page, the kernel has to split it.
  constexpr int kCold = 20;
  advise_if_permitted(address, bytes, kCold);
}

void advise_huge_pages(uintptr_t address, size_t bytes, bool wanted) {
  wanted = wanted && page_size() == 4 * kKiB;
  advise_if_permitted(address, bytes, wanted ? MADV_HUGEPAGE : MADV_NOHUGEPAGE);
}

void collapse_to_huge_pages(uintptr_t address, size_t bytes) {
  advise_huge_pages(address, bytes, true);
  // This advice would overrule an administrator who has turned them off.
  constexpr int kCollapse = 25;
  const Permit permit;
  if (permit && has_transparent_huge_pages()) advise(address, bytes, kCollapse);
}

bool find_resident_pages(uintptr_t address, size_t bytes, uint8_t* resident) {
  const Permit permit;
  if (!permit) return false;
  // systemd's usual filter for a service kills it for mincore.
  if (system_call(SYS_prctl, PR_GET_SECCOMP) > 0) return read_pagemap(address, bytes, resident);
  return system_call(SYS_mincore, address, bytes, resident) == 0;
}

size_t mapping_limit() {
  const Permit permit;
  size_t lowest = SIZE_MAX;
  for (const int resource : {RLIMIT_AS, RLIMIT_DATA}) {
    rlimit limit{RLIM_INFINITY, 0};
    if (permit) system_call(SYS_prlimit64, 0, resource, 0, &limit);
    lowest = std::min<size_t>(lowest, limit.rlim_cur);
  }
  return lowest;
}

bool has_huge_pages() {
  if (const Permit permit; permit && has_transparent_huge_pages()) return true;
  const uintptr_t probe = map_reserved_huge_pages(0, kHugePageSize);
  return probe != 0 && unmap(probe, kHugePageSize);
}

bool heeds_advice_on_shared_files() {
  const Permit permit;
  return permit && has_transparent_huge_pages("shmem_enabled");
}

}  // namespace symalloc::os
