// These go through libc, not straight to the kernel: MPI libraries hook them to keep their
// registration caches true.
#include "src/os/memory.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cstring>
#include <tuple>

#include "src/base/assertion.h"
#include "src/base/saved_errno.h"

namespace symalloc::os {
namespace {

// Without MAP_NORESERVE, so that the kernel refuses a size that it could never back.
uintptr_t map_with(uintptr_t address, size_t bytes, int flags,
                   int access = PROT_READ | PROT_WRITE) {
  SYMALLOC_ASSERT(bytes != 0 && is_aligned(bytes, page_size()));
  const SavedErrno saved_errno;
  void* memory =
      mmap(pointer_to(address), bytes, access, MAP_PRIVATE | MAP_ANONYMOUS | flags, -1, 0);
  return memory == MAP_FAILED ? 0 : address_of(memory);
}

bool has_transparent_huge_pages() {
  // With larger pages a huge one is 32 MiB or more, which wastes too much.
  if (page_size() != 4 * kKiB || prctl(PR_GET_THP_DISABLE, 0, 0, 0, 0) == 1) return false;
  // Raw calls, as libc's are cancellation points.
  const long file = syscall(SYS_openat, AT_FDCWD, "/sys/kernel/mm/transparent_hugepage/enabled",
                            O_RDONLY | O_CLOEXEC);
  if (file < 0) return false;
  std::array<char, 64> mode{};
  const long length = syscall(SYS_read, file, mode.data(), mode.size() - 1);
  syscall(SYS_close, file);
  return length > 0 && std::strstr(mode.data(), "[never]") == nullptr;
}

bool read_pagemap(uintptr_t address, size_t bytes, uint8_t* resident) {
  const long file = syscall(SYS_openat, AT_FDCWD, "/proc/self/pagemap", O_RDONLY | O_CLOEXEC);
  if (file < 0) return false;
  // A word for each page, whose top two bits say that it is present or in swap.
  std::array<uint64_t, 128> words{};
  const size_t first = address / page_size();
  const size_t pages = bytes / page_size();
  size_t done = 0;
  while (done < pages && syscall(SYS_pread64, file, words.data(), sizeof(words),
                                 (first + done) * sizeof(uint64_t)) == sizeof(words)) {
    for (size_t i = 0; i < words.size() && done < pages; ++i) {
      resident[done++] = words[i] >> 62 != 0 ? 1 : 0;
    }
  }
  syscall(SYS_close, file);
  return done == pages;
}

}  // namespace

size_t page_size() { return static_cast<size_t>(getpagesize()); }

uintptr_t map(size_t bytes) { return map_with(0, bytes, 0); }

uintptr_t map_read_only(size_t bytes) { return map_with(0, bytes, 0, PROT_READ); }

bool make_writable(uintptr_t address, size_t bytes) {
  const SavedErrno saved_errno;
  return mprotect(pointer_to(address), bytes, PROT_READ | PROT_WRITE) == 0;
}

void make_read_only(uintptr_t address, size_t bytes) {
  const SavedErrno saved_errno;
  std::ignore = discard(address, bytes);
  mprotect(pointer_to(address), bytes, PROT_READ);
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
  // Kernels before 4.17 ignore the flag, and take the address as a hint.
  const uintptr_t start = map_with(address, bytes, MAP_FIXED_NOREPLACE);
  if (start == address) return start;
  if (start != 0) std::ignore = unmap(start, bytes);
  return 0;
}

uintptr_t map_reserved_huge_pages(uintptr_t address, size_t bytes) {
  constexpr int kTwoMebibytePages = 21 << MAP_HUGE_SHIFT;
  return map_with(address, bytes, MAP_HUGETLB | kTwoMebibytePages);
}

uintptr_t remap(uintptr_t address, size_t bytes, size_t new_bytes) {
  const SavedErrno saved_errno;
  // Given leave, qemu-user moves even a mapping that shrinks.
  const int flags = new_bytes > bytes ? MREMAP_MAYMOVE : 0;
  void* memory = mremap(pointer_to(address), bytes, new_bytes, flags);
  SYMALLOC_ASSERT(new_bytes > bytes || memory == MAP_FAILED || address_of(memory) == address);
  return memory == MAP_FAILED ? 0 : address_of(memory);
}

bool unmap(uintptr_t address, size_t bytes) {
  SYMALLOC_ASSERT(address != 0 && is_aligned(address | bytes, page_size()));
  const SavedErrno saved_errno;
  return munmap(pointer_to(address), bytes) == 0;
}

bool discard(uintptr_t address, size_t bytes) {
  // The kernel would round the length up, into a neighbour's bytes.
  SYMALLOC_ASSERT(is_aligned(address | bytes, page_size()));
  const SavedErrno saved_errno;
  if (madvise(pointer_to(address), bytes, MADV_DONTNEED) == 0) return true;
  // After mlockall only this form works (Linux 5.18).
  constexpr int kDontNeedLocked = 24;
  return errno == EINVAL && madvise(pointer_to(address), bytes, kDontNeedLocked) == 0;
}

void split_huge_page(uintptr_t address, size_t bytes) {
  const SavedErrno saved_errno;
  // To age part of a huge page, the kernel has to split it.
  constexpr int kCold = 20;
  madvise(pointer_to(address), bytes, kCold);
}

void advise_huge_pages(uintptr_t address, size_t bytes, bool wanted) {
  const SavedErrno saved_errno;
  wanted = wanted && page_size() == 4 * kKiB;
  madvise(pointer_to(address), bytes, wanted ? MADV_HUGEPAGE : MADV_NOHUGEPAGE);
}

void collapse_to_huge_pages(uintptr_t address, size_t bytes) {
  const SavedErrno saved_errno;
  advise_huge_pages(address, bytes, true);
  // This advice would overrule an administrator who has turned them off.
  constexpr int kCollapse = 25;
  if (has_transparent_huge_pages()) madvise(pointer_to(address), bytes, kCollapse);
}

bool find_resident_pages(uintptr_t address, size_t bytes, uint8_t* resident) {
  const SavedErrno saved_errno;
  // systemd's usual filter for a service kills it for mincore.
  if (prctl(PR_GET_SECCOMP, 0, 0, 0, 0) > 0) return read_pagemap(address, bytes, resident);
  return mincore(pointer_to(address), bytes, resident) == 0;
}

size_t mapping_limit() {
  const SavedErrno saved_errno;
  rlimit all{RLIM_INFINITY, 0};
  rlimit data{RLIM_INFINITY, 0};
  getrlimit(RLIMIT_AS, &all);
  getrlimit(RLIMIT_DATA, &data);
  return std::min(all.rlim_cur, data.rlim_cur);
}

bool has_huge_pages() {
  const SavedErrno saved_errno;
  if (has_transparent_huge_pages()) return true;
  const uintptr_t probe = map_reserved_huge_pages(0, kHugePageSize);
  return probe != 0 && unmap(probe, kHugePageSize);
}

}  // namespace symalloc::os
