// All twenty forms of operator new and operator delete.
//
// A program may replace a few and rely on the standard's rule that the others call those: the array
// and nothrow forms of new call the plain one, and likewise the sized forms of delete. So a derived
// form takes the fast path only while the forms that it stands for are still ours.
#include <cstddef>
#include <new>
#include <type_traits>

#include "src/base/bits.h"
#include "src/base/compiler.h"
#include "src/private/api/cxx_runtime.h"
#include "src/private/entry/calls.h"

// Weak, so that a program's own definition also wins in a static link.
#define SYMALLOC_REPLACEABLE SYMALLOC_EXPORT __attribute__((weak))

namespace api = symalloc::api;
namespace entry = symalloc::entry;
using std::align_val_t;
using std::nothrow_t;

namespace symalloc::api {

// Our definitions, whichever ones the process uses.
#if __has_attribute(copy)
#pragma GCC diagnostic ignored "-Wmissing-attributes"
#endif
void* own_new(size_t) __attribute__((alias("_Znwm")));
void* own_new_array(size_t) __attribute__((alias("_Znam")));
void* own_aligned_new(size_t, align_val_t) __attribute__((alias("_ZnwmSt11align_val_t")));
void* own_aligned_new_array(size_t, align_val_t) __attribute__((alias("_ZnamSt11align_val_t")));
void own_delete(void*) noexcept __attribute__((alias("_ZdlPv")));
void own_delete_array(void*) noexcept __attribute__((alias("_ZdaPv")));
void own_aligned_delete(void*, align_val_t) noexcept
    __attribute__((alias("_ZdlPvSt11align_val_t")));
void own_aligned_delete_array(void*, align_val_t) noexcept
    __attribute__((alias("_ZdaPvSt11align_val_t")));

}  // namespace symalloc::api

namespace {

template <typename Function>
SYMALLOC_ALWAYS_INLINE bool is_same(Function* own, std::type_identity_t<Function>* in_use) {
  return __builtin_expect(own == in_use, 1);
}

SYMALLOC_ALWAYS_INLINE bool owns_new() { return is_same(api::own_new, ::operator new); }
SYMALLOC_ALWAYS_INLINE bool owns_delete() { return is_same(api::own_delete, ::operator delete); }

// Its callers have tried the fast path.
void* allocate(size_t size) { return entry::allocate_slow(size); }

void* allocate(size_t size, align_val_t alignment) {
  const auto bytes = static_cast<size_t>(alignment);
  return symalloc::is_power_of_two(bytes) ? entry::allocate_aligned(size, bytes) : nullptr;
}

template <typename... Arguments>
SYMALLOC_NOINLINE void* allocate_or_throw(Arguments... arguments) {
  for (;;) {
    if (void* block = allocate(arguments...)) return block;
    const std::new_handler handler = api::current_new_handler();
    if (handler == nullptr) api::throw_bad_alloc();
    handler();
  }
}

// Goes by way of the throwing form only if a replacement or a new-handler must have its turn.
template <typename... Arguments>
SYMALLOC_NOINLINE void* allocate_or_null(bool ours, void* (*by_throwing_form)(Arguments...),
                                         Arguments... arguments) {
  if (ours) {
    void* block = allocate(arguments...);
    if (block != nullptr || api::current_new_handler() == nullptr) return block;
  }
  return by_throwing_form(arguments...);
}

SYMALLOC_ALWAYS_INLINE void* fast_new(size_t size) {
  void* block = entry::try_allocate(size);
  if (block != nullptr) [[likely]] {
    return block;
  }
  return allocate_or_throw(size);
}

SYMALLOC_ALWAYS_INLINE void* fast_nothrow_new(bool ours, void* (*by_throwing_form)(size_t),
                                              size_t size) {
  void* block = ours ? entry::try_allocate(size) : nullptr;
  if (block != nullptr) [[likely]] {
    return block;
  }
  return allocate_or_null(ours, by_throwing_form, size);
}

}  // namespace

SYMALLOC_REPLACEABLE void* operator new(size_t size) { return fast_new(size); }

SYMALLOC_REPLACEABLE void* operator new[](size_t size) {
  return owns_new() ? fast_new(size) : ::operator new(size);
}

SYMALLOC_REPLACEABLE void* operator new(size_t size, const nothrow_t& /*tag*/) noexcept {
  return fast_nothrow_new(owns_new(), api::new_or_null, size);
}

SYMALLOC_REPLACEABLE void* operator new[](size_t size, const nothrow_t& /*tag*/) noexcept {
  const bool ours = owns_new() && is_same(api::own_new_array, ::operator new[]);
  return fast_nothrow_new(ours, api::new_array_or_null, size);
}

SYMALLOC_REPLACEABLE void operator delete(void* block) noexcept { entry::deallocate(block); }

SYMALLOC_REPLACEABLE void operator delete[](void* block) noexcept {
  owns_delete() ? entry::deallocate(block) : ::operator delete(block);
}

SYMALLOC_REPLACEABLE void operator delete(void* block, size_t size) noexcept {
  owns_delete() ? entry::deallocate_sized(block, size) : ::operator delete(block);
}

SYMALLOC_REPLACEABLE void operator delete[](void* block, size_t size) noexcept {
  if (!is_same(api::own_delete_array, ::operator delete[])) return ::operator delete[](block);
  owns_delete() ? entry::deallocate_sized(block, size) : ::operator delete(block);
}

SYMALLOC_REPLACEABLE void operator delete(void* block, const nothrow_t& /*tag*/) noexcept {
  ::operator delete(block);
}

SYMALLOC_REPLACEABLE void operator delete[](void* block, const nothrow_t& /*tag*/) noexcept {
  ::operator delete[](block);
}

// Over-aligned types are rare, so these mostly just forward. A size is passed on for checked mode.

SYMALLOC_REPLACEABLE void* operator new(size_t size, align_val_t alignment) {
  return allocate_or_throw(size, alignment);
}

SYMALLOC_REPLACEABLE void* operator new[](size_t size, align_val_t alignment) {
  return ::operator new(size, alignment);
}

SYMALLOC_REPLACEABLE void* operator new(size_t size, align_val_t alignment,
                                        const nothrow_t& /*tag*/) noexcept {
  const bool ours = is_same(api::own_aligned_new, ::operator new);
  return allocate_or_null<size_t, align_val_t>(ours, api::new_or_null, size, alignment);
}

SYMALLOC_REPLACEABLE void* operator new[](size_t size, align_val_t alignment,
                                          const nothrow_t& /*tag*/) noexcept {
  const bool ours = is_same(api::own_aligned_new, ::operator new) &&
                    is_same(api::own_aligned_new_array, ::operator new[]);
  return allocate_or_null<size_t, align_val_t>(ours, api::new_array_or_null, size, alignment);
}

SYMALLOC_REPLACEABLE void operator delete(void* block, align_val_t /*alignment*/) noexcept {
  entry::deallocate(block);
}

SYMALLOC_REPLACEABLE void operator delete[](void* block, align_val_t alignment) noexcept {
  ::operator delete(block, alignment);
}

SYMALLOC_REPLACEABLE void operator delete(void* block, size_t size,
                                          align_val_t alignment) noexcept {
  if (is_same(api::own_aligned_delete, ::operator delete))
    return entry::deallocate_sized(block, size);
  ::operator delete(block, alignment);
}

SYMALLOC_REPLACEABLE void operator delete[](void* block, size_t size,
                                            align_val_t alignment) noexcept {
  if (is_same(api::own_aligned_delete, ::operator delete) &&
      is_same(api::own_aligned_delete_array, ::operator delete[]))
    return entry::deallocate_sized(block, size);
  ::operator delete[](block, alignment);
}

SYMALLOC_REPLACEABLE void operator delete(void* block, align_val_t alignment,
                                          const nothrow_t& /*tag*/) noexcept {
  ::operator delete(block, alignment);
}

SYMALLOC_REPLACEABLE void operator delete[](void* block, align_val_t alignment,
                                            const nothrow_t& /*tag*/) noexcept {
  ::operator delete[](block, alignment);
}
