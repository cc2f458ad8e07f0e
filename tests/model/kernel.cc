#include "tests/model/kernel.h"

#include <sys/mman.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <optional>
#include <span>
#include <utility>

#include "src/base/callout.h"
#include "src/os/clock.h"
#include "src/os/memory_headroom.h"
#include "src/os/system_call.h"
#include "src/os/thread.h"
#include "tests/model/checker.h"
#include "tests/model/execution.h"

namespace symalloc {

std::optional<os::CgroupHeadroom> os::cgroup_headroom(std::string_view /*root*/) {
  return std::nullopt;
}

uint64_t os::now_ms() { return 0; }

bool os::is_single_threaded() { return false; }

namespace model {
namespace {

struct Kernel {
  uint8_t lock = 0;
  std::array<bool, kSpaceBytes / kChunkSize> is_mapped{};
  std::array<bool, kRegionSize / kPageSize> is_read_only{};  // In the last region.
};
Kernel& kernel = make_shared_state<Kernel>();

// Another thread may run first. After that the call is one step, ordered after all earlier ones.
void enter(const void* code) {
  // The threads here share their thread-local variables.
  const bool was_in_callout = std::exchange(is_in_callout, false);
  before_atomic(&kernel.lock, sizeof(kernel.lock), true, code);
  is_in_callout = was_in_callout;
  after_atomic(&kernel.lock, Effect::kLoad, __ATOMIC_ACQUIRE);
}
void leave() { after_atomic(&kernel.lock, Effect::kReadModifyWrite, __ATOMIC_RELEASE); }

std::span<bool> chunks_of(const void* address, size_t bytes) {
  const size_t offset = address_of(address) - space_start();
  expect(offset < kSpaceBytes && bytes <= kSpaceBytes - offset, "an address is out of range");
  expect(is_aligned(offset, kChunkSize), "a mapping starts inside a chunk");
  return std::span(kernel.is_mapped).subspan(offset / kChunkSize, divide_up(bytes, kChunkSize));
}

void set_mapped(const void* address, size_t bytes, bool mapped) {
  for (bool& chunk : chunks_of(address, bytes)) {
    expect(chunk != mapped, "a chunk is unmapped twice");
    on_plain_access(&chunk, sizeof(chunk), true);
    chunk = mapped;
  }
}

bool& read_only_flag(const void* address) {
  return kernel.is_read_only[address_of(address) % kRegionSize / kPageSize];
}

void set_read_only(const void* address, size_t bytes, bool read_only) {
  on_plain_access(&read_only_flag(address), bytes / kPageSize, true);
  std::fill_n(&read_only_flag(address), bytes / kPageSize, read_only);
}

// The scenarios write only the first word of a page.
void zero(void* address, size_t bytes) {
  for (size_t offset = 0; offset < bytes; offset += kPageSize) {
    auto* word = pointer_to<uint64_t>(address_of(address) + offset);
    if (*word == 0) continue;
    on_plain_access(word, sizeof(*word), true);
    *word = 0;
  }
}

}  // namespace

bool is_mapped(uintptr_t address) {
  return chunks_of(pointer_to(align_down(address, kChunkSize)), kChunkSize)[0];
}

bool is_read_only(const void* address) { return read_only_flag(address); }

extern "C" {

void* __wrap_mmap(void* address, size_t bytes, int access) {
  enter(__builtin_return_address(0));
  if (address == nullptr || std::ranges::count(chunks_of(address, bytes), true) != 0) {
    address = allocate_shared(bytes, kChunkSize);
  }
  set_mapped(address, bytes, true);
  if (access == PROT_READ) set_read_only(address, bytes, true);
  leave();
  return address;
}

int __wrap_munmap(void* address, size_t bytes) {
  enter(__builtin_return_address(0));
  zero(address, bytes);
  set_mapped(address, bytes, false);
  leave();
  return 0;
}

int __wrap_madvise(void* address, size_t bytes, int advice) {
  if (advice != MADV_DONTNEED) return 0;
  expect(is_mapped(address_of(address)), "unmapped pages are discarded");
  zero(address, bytes);
  return 0;
}

// There is no seccomp filter and no limit, and every page seems to have been written.
long symalloc_system_call(long number, long address, long bytes, long third, long /*fourth*/,
                          long /*fifth*/, long /*sixth*/) {
  if (number == SYS_mincore) std::fill_n(pointer_to<uint8_t>(third), bytes / kPageSize, 1);
  if (number == SYS_mprotect) {
    enter(__builtin_return_address(0));
    set_read_only(pointer_to(address), bytes, third == PROT_READ);
    leave();
  }
  return number == SYS_openat ? -ENOENT : 0;
}

int __wrap___getpagesize() { return kPageSize; }

}  // extern "C"
}  // namespace model
}  // namespace symalloc
