// The private heap for C++17 and later: an allocator, a memory resource and a heap object.
#ifndef SYMALLOC_SYMALLOC_HPP_
#define SYMALLOC_SYMALLOC_HPP_

#include <cstddef>
#include <cstdint>
#include <cstdlib>
#include <new>
#include <type_traits>

#include "symalloc.h"

// libc++ has it from version 16 on. Before that, this header offers only the allocator.
#if __has_include(<memory_resource>)
#include <memory_resource>
#endif

// Declared here so that this header brings none of TBB's other names with it.
extern "C" {
void* scalable_malloc(size_t size);
void* scalable_aligned_malloc(size_t size, size_t alignment);
void scalable_free(void* block);
}

namespace symalloc {
namespace detail {

template <typename T>
T* or_bad_alloc(T* result) {
  if (result != nullptr) return result;
#ifdef __cpp_exceptions
  throw std::bad_alloc();
#else
  std::abort();
#endif
}

inline void* allocate_bytes(size_t size, size_t alignment) {
  // Every block is aligned for the fundamental types that fit in it.
  if (alignment <= alignof(std::max_align_t) && alignment <= size) {
    return or_bad_alloc(scalable_malloc(size));
  }
  return or_bad_alloc(scalable_aligned_malloc(size == 0 ? 1 : size, alignment));
}

#if __has_include(<memory_resource>)
class PrivateHeapResource final : public std::pmr::memory_resource {
  void* do_allocate(size_t size, size_t alignment) override {
    return allocate_bytes(size, alignment);
  }
  void do_deallocate(void* block, size_t /*size*/, size_t /*alignment*/) override {
    scalable_free(block);
  }
  bool do_is_equal(const memory_resource& other) const noexcept override { return this == &other; }
};
#endif

}  // namespace detail

// A standard allocator over the private heap. It honours the alignment of T.
template <typename T>
class Allocator {
 public:
  using value_type = T;
  using is_always_equal = std::true_type;
  using propagate_on_container_move_assignment = std::true_type;

  Allocator() = default;
  template <typename U>
  constexpr Allocator(const Allocator<U>& /*other*/) noexcept {}

  [[nodiscard]] T* allocate(size_t count) {
    const size_t size = count > SIZE_MAX / sizeof(T) ? SIZE_MAX : count * sizeof(T);
    return static_cast<T*>(detail::allocate_bytes(size, alignof(T)));
  }
  void deallocate(T* block, size_t /*count*/) noexcept { scalable_free(block); }
};

template <typename T, typename U>
constexpr bool operator==(const Allocator<T>& /*left*/, const Allocator<U>& /*right*/) noexcept {
  return true;
}

template <typename T, typename U>
constexpr bool operator!=(const Allocator<T>& /*left*/, const Allocator<U>& /*right*/) noexcept {
  return false;
}

#if __has_include(<memory_resource>)

// The private heap as a memory resource. It is never destroyed, so static objects may use it.
inline std::pmr::memory_resource* memory_resource() noexcept {
  alignas(
      detail::PrivateHeapResource) static std::byte storage[sizeof(detail::PrivateHeapResource)];
  static auto* const resource = ::new (storage) detail::PrivateHeapResource;
  return resource;
}

// A memory resource that frees all its blocks at once, without running their destructors. Unlike
// a monotonic buffer it reuses blocks that are freed singly, and threads may share it.
class Heap final : public std::pmr::memory_resource {
 public:
  // Grows on demand.
  Heap() : heap_(detail::or_bad_alloc(symalloc_heap_create())) {}
  // Stays within `buffer`, which must outlive the heap.
  Heap(void* buffer, size_t size)
      : heap_(detail::or_bad_alloc(symalloc_heap_create_in(buffer, size))) {}
  Heap(const Heap&) = delete;
  Heap& operator=(const Heap&) = delete;
  ~Heap() override { symalloc_heap_destroy(heap_); }

  // Frees every block. No other thread may be using the heap.
  void reset() noexcept { symalloc_heap_reset(heap_); }

  // These are the calls of <symalloc/symalloc.h>. The first two return 0 or an errno value.
  int set_name(const char* name) noexcept { return symalloc_heap_set_name(heap_, name); }
  int set_threshold(size_t bytes, int descriptor = -1) noexcept {
    return symalloc_heap_set_threshold(heap_, bytes, descriptor);
  }
  void set_limit(size_t bytes) noexcept { symalloc_heap_set_limit(heap_, bytes); }
  bool trim() noexcept { return symalloc_heap_trim(heap_) != 0; }
  const char* name() const noexcept { return symalloc_heap_name(heap_); }
  symalloc_usage usage() const noexcept { return symalloc_heap_usage(heap_); }
  bool is_over_threshold() const noexcept { return symalloc_heap_is_over_threshold(heap_) != 0; }

  symalloc_heap* native_handle() const noexcept { return heap_; }

 private:
  void* do_allocate(size_t size, size_t alignment) override {
    return detail::or_bad_alloc(symalloc_heap_aligned_alloc(heap_, alignment, size));
  }
  void do_deallocate(void* block, size_t /*size*/, size_t /*alignment*/) override {
    symalloc_heap_free(heap_, block);
  }
  bool do_is_equal(const memory_resource& other) const noexcept override { return this == &other; }

  symalloc_heap* heap_;
};

// While it lives, the calling thread's plain allocations count towards the heap. Scopes nest.
class DefaultHeapScope {
 public:
  explicit DefaultHeapScope(Heap& heap) noexcept
      : previous_(symalloc_set_default_heap(heap.native_handle())) {}
  DefaultHeapScope(const DefaultHeapScope&) = delete;
  DefaultHeapScope& operator=(const DefaultHeapScope&) = delete;
  ~DefaultHeapScope() { symalloc_set_default_heap(previous_); }

 private:
  symalloc_heap* previous_;
};

#endif

}  // namespace symalloc

#endif  // SYMALLOC_SYMALLOC_HPP_
