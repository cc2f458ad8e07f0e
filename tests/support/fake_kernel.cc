#include "tests/support/fake_kernel.h"

#include <pthread.h>
#include <sys/mman.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <cerrno>
#include <thread>

#include "src/base/bits.h"
#include "src/base/relaxed.h"
#include "src/base/saved_errno.h"
#include "src/os/memory.h"
#include "src/os/system_call.h"
#include "tests/support/churn.h"

extern "C" {
decltype(madvise) __real_madvise;
decltype(mmap) __real_mmap;
decltype(mremap) __real_mremap;
decltype(munmap) __real_munmap;
decltype(pthread_create) __real_pthread_create;
decltype(pthread_key_create) __real_pthread_key_create;
decltype(pthread_setspecific) __real_pthread_setspecific;
decltype(symalloc_system_call) __real_symalloc_system_call;
uint64_t __real_symalloc_now_ms();
}

namespace symalloc::test::kernel {
namespace {

Relaxed<size_t> simulated_page_size;
Relaxed<bool> has_reserved_huge_pages;
Relaxed<uint64_t> clock_offset_ms;

Relaxed<size_t> all_calls;
std::array<Relaxed<size_t>, kCallKinds> calls_by_kind;
Relaxed<size_t> first_refused;
Relaxed<size_t> refused_count;
std::array<Relaxed<bool>, kCallKinds> refused_kinds;
std::array<Relaxed<bool>, kCallKinds> refused_once;
Relaxed<size_t> refused_so_far;
std::array<Relaxed<void (*)()>, kCallKinds> actions;

std::atomic<size_t> helpers;
Relaxed<void* (*)(void*)> helper_body;

size_t real_page_size() { return static_cast<size_t>(sysconf(_SC_PAGESIZE)); }
size_t page_size() { return std::max(simulated_page_size.get(), real_page_size()); }

// Counts the call, and sets errno if it is to fail.
bool refuses(Call call, int error) {
  const auto kind = static_cast<size_t>(call);
  if (const auto action = actions[kind].exchange(nullptr)) std::thread(action).join();
  calls_by_kind[kind].add(1);
  const size_t number = all_calls.add(1) - 1;
  const bool in_window =
      number >= first_refused.get() && number - first_refused.get() < refused_count.get();
  if (!in_window && !refused_kinds[kind].get() && !refused_once[kind].exchange(false)) return false;
  refused_so_far.add(1);
  errno = error;
  return true;
}

// A real kernel refuses such an address, but rounds such a length up over the neighbours.
void require_whole_pages(const void* address, size_t bytes, size_t unit = page_size()) {
  require(is_aligned(address_of(address) | bytes, unit), "a call names part of a page", address);
}

void* map_on_boundary(size_t bytes, int protection, int flags, size_t boundary) {
  void* padded = __real_mmap(nullptr, bytes + boundary, protection, flags, -1, 0);
  if (padded == MAP_FAILED) return padded;
  const uintptr_t start = align_up(address_of(padded) + 1, boundary);
  __real_munmap(padded, start - address_of(padded));
  if (const size_t tail = address_of(padded) + boundary - start; tail != 0) {
    __real_munmap(pointer_to(start + bytes), tail);
  }
  return pointer_to(start);
}

int fake_mincore(void* address, size_t bytes, unsigned char* resident) {
  require_whole_pages(address, bytes);
  if (refuses(Call::kMincore, EAGAIN)) return -1;
  // A simulated page is resident if any part of it is.
  const size_t parts = page_size() / real_page_size();
  if (parts == 1) return mincore(address, bytes, resident);
  for (size_t page = 0; page < bytes / page_size(); ++page) {
    std::array<unsigned char, 16> states{};
    void* const start = static_cast<char*>(address) + page * page_size();
    if (mincore(start, page_size(), states.data()) != 0) return -1;
    resident[page] = 0;
    for (const unsigned char state : states) resident[page] |= state;
  }
  return 0;
}

int fake_mprotect(void* address, size_t bytes, int protection) {
  require_whole_pages(address, bytes);
  return refuses(Call::kMprotect, ENOMEM) ? -1 : mprotect(address, bytes, protection);
}

void* run_helper(void* argument) {
  void* result = helper_body.get()(argument);
  helpers.fetch_sub(1);
  return result;
}

}  // namespace

void simulate_page_size(size_t bytes) { simulated_page_size.set(bytes); }
void simulate_reserved_huge_pages() { has_reserved_huge_pages.set(true); }
size_t calls() { return all_calls.get(); }
size_t calls(Call call) { return calls_by_kind[static_cast<size_t>(call)].get(); }
size_t refusals() { return refused_so_far.get(); }
void advance_clock(uint64_t milliseconds) { clock_offset_ms.add(milliseconds); }
size_t running_helpers() { return helpers.load(); }
void run_before_next(Call call, void (*action)()) {
  actions[static_cast<size_t>(call)].set(action);
}

void refuse_next(Call call) { refused_once[static_cast<size_t>(call)].set(true); }
void refuse_every(Call call) { refused_kinds[static_cast<size_t>(call)].set(true); }

void refuse_calls(size_t first, size_t count) {
  first_refused.set(first);
  refused_count.set(count);
}

void stop_refusing() {
  refused_count.set(0);
  for (Relaxed<bool>& refused : refused_kinds) refused.set(false);
}

size_t resident_bytes(uintptr_t start, size_t bytes) {
  size_t resident = 0;
  for (uintptr_t page = start; page < start + bytes; page += real_page_size()) {
    unsigned char state = 0;
    if (mincore(pointer_to(page), 1, &state) != 0 && errno != ENOMEM) std::abort();
    if ((state & 1) != 0) resident += real_page_size();
  }
  return resident;
}

extern "C" {

int __wrap___getpagesize() { return static_cast<int>(page_size()); }
int __wrap_getpagesize() { return static_cast<int>(page_size()); }

void* __wrap_mmap(void* hint, size_t bytes, int protection, int flags, int file, off_t offset) {
  if (refuses(Call::kMmap, ENOMEM)) return MAP_FAILED;
  require_whole_pages(hint, bytes);
  size_t boundary = simulated_page_size.get();
  if ((flags & MAP_HUGETLB) != 0 && has_reserved_huge_pages.get()) {
    flags &= ~(MAP_HUGETLB | MAP_HUGE_MASK << MAP_HUGE_SHIFT);
    boundary = os::kHugePageSize;
    require_whole_pages(hint, bytes, boundary);
  }
  void* memory = __real_mmap(hint, bytes, protection, flags, file, offset);
  if (memory == MAP_FAILED || memory == hint || boundary == 0) return memory;
  __real_munmap(memory, bytes);
  return map_on_boundary(bytes, protection, flags, boundary);
}

int __wrap_munmap(void* address, size_t bytes) {
  require_whole_pages(address, bytes);
  return refuses(Call::kMunmap, ENOMEM) ? -1 : __real_munmap(address, bytes);
}

int __wrap_madvise(void* address, size_t bytes, int advice) {
  const bool is_huge = advice == MADV_DONTNEED && has_reserved_huge_pages.get();
  require_whole_pages(address, bytes, is_huge ? os::kHugePageSize : page_size());
  constexpr int kCold = 20;
  const Call call = advice == kCold ? Call::kSplit : Call::kMadvise;
  if (!refuses(call, EAGAIN)) return __real_madvise(address, bytes, advice);
  if (advice == MADV_DONTNEED) __real_madvise(address, align_down(bytes / 2, page_size()), advice);
  return -1;
}

void* __wrap_mremap(void* address, size_t bytes, size_t new_bytes, int flags) {
  require_whole_pages(address, bytes | new_bytes);
  if (refuses(Call::kMremap, ENOMEM)) return MAP_FAILED;
  // ThreadSanitizer does not see mremap, but forgets the past of what mmap returns.
  const bool picks_target = kHasThreadSanitizer || simulated_page_size.get() != 0;
  if (new_bytes <= bytes || !picks_target) return __real_mremap(address, bytes, new_bytes, flags);
  void* target =
      map_on_boundary(new_bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, page_size());
  if (target == MAP_FAILED) return target;
  return __real_mremap(address, bytes, new_bytes, flags | MREMAP_FIXED, target);
}

int __wrap_pthread_create(pthread_t* thread, const pthread_attr_t* attributes, void* (*body)(void*),
                          void* argument) {
  // A std::thread, which comes here if the C++ runtime is linked statically.
  if (attributes == nullptr) return __real_pthread_create(thread, attributes, body, argument);
  if (refuses(Call::kThreadCreate, ENOMEM)) return EAGAIN;
  helper_body.set(body);
  helpers.fetch_add(1);
  const int error = __real_pthread_create(thread, attributes, run_helper, argument);
  if (error != 0) helpers.fetch_sub(1);
  return error;
}

int __wrap_pthread_key_create(pthread_key_t* key, void (*destructor)(void*)) {
  return refuses(Call::kKeyCreate, ENOMEM) ? EAGAIN : __real_pthread_key_create(key, destructor);
}

int __wrap_pthread_setspecific(pthread_key_t key, const void* value) {
  return refuses(Call::kSetSpecific, ENOMEM) ? ENOMEM : __real_pthread_setspecific(key, value);
}

long __wrap_symalloc_system_call(long number, long first, long second, long third, long fourth,
                                 long fifth, long sixth) {
  if (number != SYS_mincore && number != SYS_mprotect) {
    return __real_symalloc_system_call(number, first, second, third, fourth, fifth, sixth);
  }
  const SavedErrno saved_errno;
  const int result = number == SYS_mincore
                         ? fake_mincore(pointer_to(first), second, pointer_to<unsigned char>(third))
                         : fake_mprotect(pointer_to(first), second, static_cast<int>(third));
  return result == 0 ? 0 : -errno;
}

uint64_t __wrap_symalloc_now_ms() { return __real_symalloc_now_ms() + clock_offset_ms.get(); }

}  // extern "C"
}  // namespace symalloc::test::kernel
