// These go through libc, not straight to the kernel: MPI libraries hook them to keep their
// registration caches true.
#include "src/os/memory.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <array>
#include <cstring>
#include <tuple>

#include "src/base/assertion.h"
#include "src/base/saved_errno.h"

namespace symalloc::os {
namespace {

// Without MAP_NORESERVE, so that the kernel refuses a size that it could never back.
uintptr_t map_with(uintptr_t address, size_t bytes, int flags) {
  SYMALLOC_ASSERT(bytes != 0 && is_aligned(bytes, page_size()));
  const SavedErrno saved_errno;
  void* memory = mmap(pointer_to(address), bytes, PROT_READ | PROT_WRITE,
                      MAP_PRIVATE | MAP_ANONYMOUS | flags, -1, 0);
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

}  // namespace

size_t page_size() { return static_cast<size_t>(getpagesize()); }

uintptr_t map(size_t bytes) { return map_with(0, bytes, 0); }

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

void populate(uintptr_t address, size_t bytes) {
  const SavedErrno saved_errno;
  constexpr int kPopulateWrite = 23;
  if (is_aligned(address | bytes, page_size())) madvise(pointer_to(address), bytes, kPopulateWrite);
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

uint64_t page_faults() {
  const SavedErrno saved_errno;
  rusage usage{};
  getrusage(RUSAGE_SELF, &usage);
  return static_cast<uint64_t>(usage.ru_minflt);
}

bool has_huge_pages() {
  const SavedErrno saved_errno;
  if (has_transparent_huge_pages()) return true;
  const uintptr_t probe = map_reserved_huge_pages(0, kHugePageSize);
  return probe != 0 && unmap(probe, kHugePageSize);
}

}  // namespace symalloc::os
