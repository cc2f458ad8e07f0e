#include "src/inspect/tool_heap.h"

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstdlib>
#include <cstring>

#include "src/base/settings.h"
#include "src/os/loaded_symbol.h"
#include "src/private/process/blocks.h"

// AddressSanitizer's runtime, from GCC or clang. Its malloc goes by these names even where ours has
// taken the usual ones.
extern "C" {
__attribute__((weak)) int __asan_address_is_poisoned(const volatile void* address);
__attribute__((weak)) void __asan_poison_memory_region(const volatile void* start, size_t bytes);
__attribute__((weak)) void __asan_unpoison_memory_region(const volatile void* start, size_t bytes);
__attribute__((weak)) void* __interceptor_memalign(size_t alignment, size_t size);
__attribute__((weak)) void* __interceptor_calloc(size_t count, size_t size);
__attribute__((weak)) void __interceptor_free(void* block);
__attribute__((weak)) int __sanitizer_get_ownership(const volatile void* address);
__attribute__((weak)) size_t __sanitizer_get_allocated_size(const volatile void* block);
}

namespace symalloc::inspect {
namespace {

// Past these the tools end the process rather than return null.
constexpr size_t kMaxSize = size_t{1} << 39;
constexpr size_t kMaxAlignment = 16 * kMiB;

struct Tool {
  void* (*memalign)(size_t alignment, size_t size);
  void* (*calloc)(size_t count, size_t size);
  void (*free)(void* block);
  size_t (*size_of)(const void* address);  // For any address: 0 unless a live block starts there.
};
constinit Tool tool{};  // Written once, before the layer is published.

size_t size_in_asan(const void* address) {
  return __sanitizer_get_ownership(address) != 0 ? __sanitizer_get_allocated_size(address) : 0;
}

template <typename Function>
bool find_in_libc(Function*& function, const char* name) {
  function = reinterpret_cast<Function*>(os::find_loaded_symbol(name, "gnu_get_libc_version"));
  return function != nullptr;
}

// Memcheck replaces libc's allocator from a library that it preloads. Valgrind's other tools
// preload others, and a client request would make some of them print a warning.
bool find_memcheck() {
  const char* preloaded = find_variable("LD_PRELOAD");
  return preloaded != nullptr && std::strstr(preloaded, "/vgpreload_memcheck-") != nullptr &&
         find_in_libc(tool.memalign, "memalign") && find_in_libc(tool.calloc, "calloc") &&
         find_in_libc(tool.free, "free") && find_in_libc(tool.size_of, "malloc_usable_size");
}

// The numbers and the instructions, which do nothing on a real processor, are Valgrind's protocol.
enum class Request : uint32_t { kNoAccess = 0x4d430000, kUndefined, kDefined };
void ask_memcheck(Request request, uintptr_t start, size_t bytes) {
  const std::array<uint64_t, 6> words{static_cast<uint64_t>(request), start, bytes};
#if defined(__x86_64__)
  asm volatile(
      "rolq $3, %%rdi; rolq $13, %%rdi; rolq $61, %%rdi; rolq $51, %%rdi; xchgq %%rbx, %%rbx"
      :
      : "a"(words.data())
      : "rdx", "cc", "memory");
#elif defined(__aarch64__)
  asm volatile(
      "mov x4, %0; ror x12, x12, #3; ror x12, x12, #13; ror x12, x12, #51;"
      "ror x12, x12, #61; orr x10, x10, x10"
      :
      : "r"(words.data())
      : "x3", "x4", "cc", "memory");
#endif
}

// The engine keeps the blocks that the tool cannot make, and those from before it was found. All
// are runs of pages, so no thread has a cache and every call misses the fast paths.

void* allocate_aligned(size_t size, size_t alignment, Contents contents) {
  if (size > kMaxSize || alignment > kMaxAlignment) {
    return process::allocate(size, alignment, contents);
  }
  size = std::max<size_t>(size, 1);  // A usable size of 0 would mean "not ours".
  void* block = contents == Contents::kZero && alignment <= alignof(max_align_t)
                    ? tool.calloc(1, size)
                    : tool.memalign(std::max(alignment, alignof(max_align_t)), size);
  if (block == nullptr) {
    errno = ENOMEM;
  } else if (contents == Contents::kZero && alignment > alignof(max_align_t)) {
    std::memset(block, 0, size);
  }
  return block;
}

void* allocate(size_t size) { return allocate_aligned(size, 1, Contents::kAny); }

void deallocate(void* block) {
  process::checked_size(block) != 0 ? process::deallocate(block) : tool.free(block);
}

void deallocate_stated(void* block, Statement /*statement*/) { deallocate(block); }

size_t checked_size(const void* address) {
  const size_t size = process::checked_size(address);
  return size != 0 || address == nullptr ? size : tool.size_of(address);
}

// If the block is not a live one, nothing is copied and the tool's free reports it.
void* reallocate(void* block, size_t size, size_t alignment) {
  void* moved = allocate_aligned(size, alignment, Contents::kAny);
  if (moved == nullptr) return nullptr;
  std::memcpy(moved, block, std::min(size, checked_size(block)));
  deallocate(block);
  return moved;
}

constexpr Layer kLayer = {allocate,   allocate_aligned, deallocate,  deallocate_stated,
                          reallocate, checked_size,     checked_size};

}  // namespace

const Layer* find_tool_heap() {
  if (__asan_address_is_poisoned != nullptr && __interceptor_memalign != nullptr) {
    tool = {__interceptor_memalign, __interceptor_calloc, __interceptor_free, size_in_asan};
    return &kLayer;
  }
  return find_memcheck() ? &kLayer : nullptr;
}

void forbid_access(uintptr_t start, size_t bytes) {
  if (tool.size_of == size_in_asan) return __asan_poison_memory_region(pointer_to(start), bytes);
  if (tool.size_of != nullptr) ask_memcheck(Request::kNoAccess, start, bytes);
}

void allow_access(uintptr_t start, size_t bytes, bool is_written) {
  if (tool.size_of == size_in_asan) return __asan_unpoison_memory_region(pointer_to(start), bytes);
  if (tool.size_of != nullptr)
    ask_memcheck(is_written ? Request::kDefined : Request::kUndefined, start, bytes);
}

}  // namespace symalloc::inspect
