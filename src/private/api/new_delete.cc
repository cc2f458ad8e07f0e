// All twenty forms of operator new and operator delete.
//
// A program may replace a few and rely on the standard's rule that the others call those: the array
// and nothrow forms of new call the plain one, and likewise the sized forms of delete. The C++
// runtime's plain forms call malloc and free, which may not be ours either. So a form goes to the
// heap directly only if all that it stands for is ours.
#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <cstdlib>
#include <new>
#include <type_traits>

#include "src/base/bits.h"
#include "src/base/compiler.h"
#include "src/base/relaxed.h"
#include "src/private/api/cxx_runtime.h"
#include "src/private/api/own_names.h"
#include "src/private/entry/calls.h"

// Weak, so that a program's own definition also wins in a static link.
#define SYMALLOC_REPLACEABLE SYMALLOC_EXPORT __attribute__((weak))

namespace api = symalloc::api;
namespace entry = symalloc::entry;
using entry::Family;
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

// What is ours, a bit for each. Until it is known, every form takes the long way.
enum Owned : uint16_t {
  kMalloc = 1,  // And free.
  kNew = 2,
  kNewArray = 4,
  kAlignedNew = 8,
  kAlignedNewArray = 16,
  kDelete = 32,
  kDeleteArray = 64,
  kAlignedDelete = 128,
  kAlignedDeleteArray = 256,
  kKnown = 512,
  kEverything = 1023,
};
constinit symalloc::Relaxed<uint16_t> owned;
// 0 without kMalloc. Plain new has to compare its size anyway, and a test of the bit costs a tenth.
constinit symalloc::Relaxed<size_t> direct_sizes_end;

// Each bit is set only with those that it rests on, so one test tells.
SYMALLOC_ALWAYS_INLINE bool is_direct(Owned form) {
  return __builtin_expect((owned.get() & form) != 0, 1);
}

template <typename Function>
unsigned bits_for(Owned plain, Function* own_plain, std::type_identity_t<Function>* plain_in_use,
                  Owned array, Function* own_array, std::type_identity_t<Function>* array_in_use) {
  if (own_plain != plain_in_use) return 0;
  return own_array == array_in_use ? plain | array : plain;
}

// At the first new, if another library's constructor comes before this one.
__attribute__((constructor(101))) void find_what_is_owned() {
  if (owned.get() != 0) return;
  if (&api::owns_malloc_and_free == nullptr || !api::owns_malloc_and_free())
    return owned.set(kKnown);
  direct_sizes_end.set(symalloc::ThreadStacks::kMaxFastSize + 1);
  owned.set(static_cast<uint16_t>(
      kKnown | kMalloc |
      bits_for(kNew, api::own_new, ::operator new, kNewArray, api::own_new_array,
               ::operator new[]) |
      bits_for(kAlignedNew, api::own_aligned_new, ::operator new, kAlignedNewArray,
               api::own_aligned_new_array, ::operator new[]) |
      bits_for(kDelete, api::own_delete, ::operator delete, kDeleteArray, api::own_delete_array,
               ::operator delete[]) |
      bits_for(kAlignedDelete, api::own_aligned_delete, ::operator delete, kAlignedDeleteArray,
               api::own_aligned_delete_array, ::operator delete[])));
  if (owned.get() == kEverything) entry::trust_families();
}

// If it is direct, its callers have tried the fast path.
void* allocate(size_t size) {
  if (!is_direct(kKnown)) find_what_is_owned();
  return is_direct(kMalloc) ? entry::allocate_slow(size) : std::malloc(std::max<size_t>(size, 1));
}

size_t at_least_usual(align_val_t alignment) {
  return std::max(static_cast<size_t>(alignment), symalloc::kUsualAlignment);
}

void* allocate(size_t size, align_val_t alignment) {
  if (!symalloc::is_power_of_two(static_cast<size_t>(alignment))) return nullptr;
  const size_t bytes = at_least_usual(alignment);
  if (!is_direct(kKnown)) find_what_is_owned();
  if (is_direct(kMalloc)) return entry::allocate_aligned_slow(size, bytes);
  const size_t whole = symalloc::align_up(std::max<size_t>(size, 1), bytes);
  return whole < size ? nullptr : std::aligned_alloc(bytes, whole);
}

// Elsewhere the block may be given back through free.
template <Family Maker>
void* of_family(void* block) {
  return owned.get() == kEverything ? entry::set_family(block, Maker) : block;
}

// Reached by tail calls, so its return address is in the code that wants the block.
template <Family Maker, typename... Arguments>
SYMALLOC_NOINLINE void* allocate_or_throw(Arguments... arguments) {
  for (;;) {
    if (void* block = allocate(arguments...)) return of_family<Maker>(block);
    const void* const caller = __builtin_return_address(0);
    const std::new_handler handler = api::current_new_handler(caller);
    if (handler == nullptr) api::throw_bad_alloc(caller);
    handler();
  }
}

// Goes by way of the throwing form only if a replacement or a new-handler must have its turn.
template <Family Maker, typename... Arguments>
SYMALLOC_NOINLINE void* allocate_or_null(bool direct, void* (*by_throwing_form)(Arguments...),
                                         Arguments... arguments) {
  if (direct) {
    void* block = allocate(arguments...);
    if (block != nullptr || api::current_new_handler(__builtin_return_address(0)) == nullptr)
      return of_family<Maker>(block);
  }
  return by_throwing_form(arguments...);
}

template <Family Maker>
SYMALLOC_ALWAYS_INLINE void* fast_new(size_t size) {
  void* block = entry::try_allocate(size);
  if (block != nullptr) [[likely]] {
    return block;
  }
  return allocate_or_throw<Maker>(size);
}

template <Family Maker>
SYMALLOC_ALWAYS_INLINE void* fast_nothrow_new(bool direct, void* (*by_throwing_form)(size_t),
                                              size_t size) {
  void* block = direct ? entry::try_allocate(size) : nullptr;
  if (block != nullptr) [[likely]] {
    return block;
  }
  return allocate_or_null<Maker>(direct, by_throwing_form, size);
}

SYMALLOC_ALWAYS_INLINE bool try_new(size_t size, align_val_t alignment, void*& block) {
  return symalloc::is_power_of_two(static_cast<size_t>(alignment)) &&
         entry::try_allocate_aligned(size, at_least_usual(alignment), block);
}

template <Family Maker>
SYMALLOC_ALWAYS_INLINE void fast_delete(void* block, size_t size = entry::kNoSize,
                                        align_val_t alignment = align_val_t{
                                            symalloc::kUsualAlignment}) {
  entry::deallocate_stated(block, size, static_cast<size_t>(alignment), Maker);
}

constexpr Family kOne = Family::kNew;
constexpr Family kArray = Family::kNewArray;

// The first new of all may be this one, and would else be taken for the other form.
template <Owned Form, typename... Arguments>
SYMALLOC_NOINLINE void* new_array_by_new(Arguments... arguments) {
  if (!is_direct(kKnown)) find_what_is_owned();
  return is_direct(Form) ? allocate_or_throw<kArray>(arguments...) : ::operator new(arguments...);
}

}  // namespace

SYMALLOC_REPLACEABLE void* operator new(size_t size) {
  if (size < direct_sizes_end.get()) [[likely]] {
    if (size > symalloc::ThreadStacks::kMaxFastSize) __builtin_unreachable();
    return fast_new<kOne>(size);
  }
  return is_direct(kMalloc) ? fast_new<kOne>(size) : allocate_or_throw<kOne>(size);
}

SYMALLOC_REPLACEABLE void* operator new[](size_t size) {
  return is_direct(kNew) ? fast_new<kArray>(size) : new_array_by_new<kNew>(size);
}

SYMALLOC_REPLACEABLE void* operator new(size_t size, const nothrow_t& /*tag*/) noexcept {
  return fast_nothrow_new<kOne>(is_direct(kNew), api::new_or_null, size);
}

SYMALLOC_REPLACEABLE void* operator new[](size_t size, const nothrow_t& /*tag*/) noexcept {
  return fast_nothrow_new<kArray>(is_direct(kNewArray), api::new_array_or_null, size);
}

SYMALLOC_REPLACEABLE void operator delete(void* block) noexcept {
  is_direct(kMalloc) ? fast_delete<kOne>(block) : std::free(block);
}

SYMALLOC_REPLACEABLE void operator delete[](void* block) noexcept {
  is_direct(kDelete) ? fast_delete<kArray>(block) : ::operator delete(block);
}

SYMALLOC_REPLACEABLE void operator delete(void* block, size_t size) noexcept {
  is_direct(kDelete) ? fast_delete<kOne>(block, size) : ::operator delete(block);
}

SYMALLOC_REPLACEABLE void operator delete[](void* block, size_t size) noexcept {
  is_direct(kDeleteArray) ? fast_delete<kArray>(block, size) : ::operator delete[](block);
}

SYMALLOC_REPLACEABLE void operator delete(void* block, const nothrow_t& /*tag*/) noexcept {
  ::operator delete(block);
}

SYMALLOC_REPLACEABLE void operator delete[](void* block, const nothrow_t& /*tag*/) noexcept {
  ::operator delete[](block);
}

SYMALLOC_REPLACEABLE void* operator new(size_t size, align_val_t alignment) {
  if (void* block = nullptr; is_direct(kMalloc) && try_new(size, alignment, block)) return block;
  return allocate_or_throw<kOne>(size, alignment);
}

SYMALLOC_REPLACEABLE void* operator new[](size_t size, align_val_t alignment) {
  if (void* block = nullptr; is_direct(kAlignedNew) && try_new(size, alignment, block))
    return block;
  return new_array_by_new<kAlignedNew>(size, alignment);
}

SYMALLOC_REPLACEABLE void* operator new(size_t size, align_val_t alignment,
                                        const nothrow_t& /*tag*/) noexcept {
  if (void* block = nullptr; is_direct(kAlignedNew) && try_new(size, alignment, block))
    return block;
  return allocate_or_null<kOne, size_t, align_val_t>(is_direct(kAlignedNew), api::new_or_null, size,
                                                     alignment);
}

SYMALLOC_REPLACEABLE void* operator new[](size_t size, align_val_t alignment,
                                          const nothrow_t& /*tag*/) noexcept {
  if (void* block = nullptr; is_direct(kAlignedNewArray) && try_new(size, alignment, block))
    return block;
  return allocate_or_null<kArray, size_t, align_val_t>(is_direct(kAlignedNewArray),
                                                       api::new_array_or_null, size, alignment);
}

SYMALLOC_REPLACEABLE void operator delete(void* block, align_val_t alignment) noexcept {
  is_direct(kMalloc) ? fast_delete<kOne>(block, entry::kNoSize, alignment) : std::free(block);
}

SYMALLOC_REPLACEABLE void operator delete[](void* block, align_val_t alignment) noexcept {
  if (is_direct(kAlignedDelete)) return fast_delete<kArray>(block, entry::kNoSize, alignment);
  ::operator delete(block, alignment);
}

SYMALLOC_REPLACEABLE void operator delete(void* block, size_t size,
                                          align_val_t alignment) noexcept {
  if (is_direct(kAlignedDelete)) return fast_delete<kOne>(block, size, alignment);
  ::operator delete(block, alignment);
}

SYMALLOC_REPLACEABLE void operator delete[](void* block, size_t size,
                                            align_val_t alignment) noexcept {
  if (is_direct(kAlignedDeleteArray)) return fast_delete<kArray>(block, size, alignment);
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
