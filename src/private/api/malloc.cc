// The allocating half of glibc's malloc family. None says noexcept, which musl's headers would
// refuse.
#include <malloc.h>

#include <algorithm>
#include <bit>
#include <cstdlib>

#include "src/os/glibc_heap.h"
#include "src/os/loaded_symbol.h"
#include "src/os/memory.h"
#include "src/private/api/c_rules.h"
#include "src/private/api/libtbb.h"
#include "src/private/api/own_names.h"
#include "src/private/api/prctl.h"
#include "src/private/entry/calls.h"
#include "src/private/entry/control.h"

namespace api = symalloc::api;
namespace entry = symalloc::entry;
using symalloc::kUsualAlignment;

// A second name for the same code. GCC wants the attributes repeated; clang has no way to.
#if __has_attribute(copy)
#define SYMALLOC_SAME_AS(target) __attribute__((alias(#target), copy(target)))
#else
#define SYMALLOC_SAME_AS(target) __attribute__((alias(#target)))
#endif
#define SYMALLOC_ALIAS_OF(target) SYMALLOC_EXPORT SYMALLOC_SAME_AS(target)

namespace {

// The definition that the process uses, which the compiler would take for the one in this file.
template <typename Function>
Function* in_use(Function* function) {
  asm("" : "+r"(function));
  return function;
}

// Our definitions, whichever ones that are.
SYMALLOC_SAME_AS(malloc) void* own_malloc(size_t size);
SYMALLOC_SAME_AS(free) void own_free(void* block);

// Before the program's constructors, where this is linked statically.
__attribute__((constructor(101))) void on_load() {
  entry::read_malloc_parameters();
  api::find_next_prctl();
  if (api::began_with_libtbb() && api::owns_malloc_and_free()) api::load_tbbbind();
}

}  // namespace

bool api::owns_malloc_and_free() {
  // In a program that is not position-independent, a function's address may be that of a stub.
  const auto owns = [](auto* own, auto* function, const char* name) {
    return in_use(function) == own ||
           symalloc::os::find_loaded_symbol(name, name) == reinterpret_cast<void*>(own);
  };
  return owns(own_malloc, malloc, "malloc") && owns(own_free, free, "free");
}

extern "C" {

SYMALLOC_EXPORT void* malloc(size_t size) { return entry::allocate(size); }

SYMALLOC_EXPORT void free(void* block) { entry::deallocate(block); }

// These and reallocarray are newer than many a program's own allocator, and stand for its calls.
SYMALLOC_EXPORT void free_sized(void* block, size_t size) {
  auto* const function = in_use(free);
  function == own_free ? entry::deallocate_stated(block, size) : function(block);
}

SYMALLOC_EXPORT void free_aligned_sized(void* block, size_t alignment, size_t size) {
  auto* const function = in_use(free);
  function == own_free ? entry::deallocate_stated(block, size, alignment) : function(block);
}

SYMALLOC_EXPORT void* calloc(size_t count, size_t size) {
  return entry::allocate_zeroed(api::array_size(count, size));
}

SYMALLOC_EXPORT void* realloc(void* block, size_t size) {
  return api::resize(block, size, kUsualAlignment);
}

SYMALLOC_EXPORT void* reallocarray(void* block, size_t count, size_t size) {
  const size_t total = api::array_size(count, size);
  return total == SIZE_MAX ? api::fail(ENOMEM) : in_use(realloc)(block, total);
}

// Like glibc, sets errno as well if there is no memory.
SYMALLOC_EXPORT int posix_memalign(void** result, size_t alignment, size_t size) {
  const int error = api::allocate_aligned_into(result, alignment, size, kUsualAlignment);
  if (error == ENOMEM) errno = error;
  return error;
}

// Like glibc, rounds any alignment up to a power of two.
SYMALLOC_EXPORT void* memalign(size_t alignment, size_t size) {
  if (alignment > SIZE_MAX / 2 + 1) return api::fail(EINVAL);
  return entry::allocate_aligned(size, std::bit_ceil(std::max(alignment, kUsualAlignment)));
}

SYMALLOC_EXPORT void* valloc(size_t size) {
  return entry::allocate_aligned(size, symalloc::os::page_size());
}

SYMALLOC_EXPORT void* pvalloc(size_t size) {
  const size_t page = symalloc::os::page_size();
  if (size > SIZE_MAX - page) return api::fail(ENOMEM);
  return entry::allocate_aligned(size == 0 ? page : symalloc::align_up(size, page), page);
}

SYMALLOC_EXPORT size_t malloc_usable_size(void* block) {
  const size_t size = entry::usable_size(block);
  return size != 0 || block == nullptr ? size : symalloc::os::glibc_usable_size(block);
}

SYMALLOC_ALIAS_OF(memalign) void* aligned_alloc(size_t alignment, size_t size);

#ifdef __GLIBC__
// glibc keeps this one for old binaries, which would otherwise hand it our blocks.
SYMALLOC_ALIAS_OF(free) void cfree(void* block);

// Programs that wrap malloc call these, and mix their blocks with the ones from above.
SYMALLOC_ALIAS_OF(malloc) void* __libc_malloc(size_t size);
SYMALLOC_ALIAS_OF(free) void __libc_free(void* block);
SYMALLOC_ALIAS_OF(calloc) void* __libc_calloc(size_t count, size_t size);
SYMALLOC_ALIAS_OF(realloc) void* __libc_realloc(void* block, size_t size);
SYMALLOC_ALIAS_OF(memalign) void* __libc_memalign(size_t alignment, size_t size);
SYMALLOC_ALIAS_OF(valloc) void* __libc_valloc(size_t size);
SYMALLOC_ALIAS_OF(pvalloc) void* __libc_pvalloc(size_t size);
#endif

}  // extern "C"
