#include "src/private/api/cxx_runtime.h"

#include <cstdint>
#include <cstdio>
#include <cstdlib>

#include "src/os/loaded_symbol.h"
#include "src/private/api/linked_runtime.h"

// Every name of the runtime that this file uses, those behind `throw` and `catch` included, is made
// weak. linked_runtime.h says which were found.
asm(".weak _ZSt15get_new_handlerv\n"
    ".weak __cxa_allocate_exception, __cxa_throw, __cxa_begin_catch, __cxa_end_catch\n"
    ".weak __gxx_personality_v0, _ZTISt9bad_alloc, _ZTVSt9bad_alloc, _ZNSt9bad_allocD1Ev\n"
    ".weak _ZNSt9bad_allocC1Ev");

namespace symalloc::api {
namespace {

constexpr const char* kGetNewHandler = "_ZSt15get_new_handlerv";
constexpr const char* kThrowBadAlloc = "_ZSt17__throw_bad_allocv";

// The companion tells a runtime from the allocators, which export its operators too.
template <typename Function>
Function* find_function(const char* name, const char* companion) {
  return reinterpret_cast<Function*>(os::find_loaded_symbol(name, companion));
}

// The caller's own, if a runtime is linked into it.
template <typename Function>
Function* find_nearest(const void* caller, const char* name) {
  void* own = os::find_symbol_beside(caller, name, kGetNewHandler);
  return own != nullptr ? reinterpret_cast<Function*>(own)
                        : find_function<Function>(name, kGetNewHandler);
}

// `nothrow_name` is the runtime's own nothrow form of `throwing`, which does just the same.
template <typename... Arguments>
void* call_catching(void* (*throwing)(Arguments...), const char* nothrow_name,
                    Arguments... arguments) {
  if (can_catch()) {
    try {
      return throwing(arguments...);
    } catch (...) {
      return nullptr;
    }
  }
  auto* nothrow =
      find_function<void*(Arguments..., const std::nothrow_t&)>(nothrow_name, kGetNewHandler);
  return nothrow != nullptr ? nothrow(arguments..., std::nothrow_t{}) : throwing(arguments...);
}

}  // namespace

std::new_handler current_new_handler(const void* caller) {
  if (can_get_new_handler()) return std::get_new_handler();
  auto* get = find_nearest<std::new_handler()>(caller, kGetNewHandler);
  return get != nullptr ? get() : nullptr;
}

void throw_bad_alloc(const void* caller) {
  if (can_throw()) throw std::bad_alloc();
  // A runtime that is linked statically has only the parts in use. Its own new is one, and throws.
  if (auto* its_new = find_nearest<void*(size_t)>(caller, "_Znwm")) its_new(PTRDIFF_MAX);
  if (auto* its_new = find_nearest<void*(size_t, std::align_val_t)>(caller, "_ZnwmSt11align_val_t"))
    its_new(PTRDIFF_MAX, std::align_val_t{1});
  if (auto* thrower = find_function<void()>(kThrowBadAlloc, kThrowBadAlloc)) thrower();
  std::fputs("symalloc: operator new is out of memory, and has no C++ runtime to throw with\n",
             stderr);
  std::abort();
}

void* new_or_null(size_t size) {
  return call_catching<size_t>(::operator new, "_ZnwmRKSt9nothrow_t", size);
}

void* new_or_null(size_t size, std::align_val_t alignment) {
  return call_catching<size_t, std::align_val_t>(
      ::operator new, "_ZnwmSt11align_val_tRKSt9nothrow_t", size, alignment);
}

void* new_array_or_null(size_t size) {
  return call_catching<size_t>(::operator new[], "_ZnamRKSt9nothrow_t", size);
}

void* new_array_or_null(size_t size, std::align_val_t alignment) {
  return call_catching<size_t, std::align_val_t>(
      ::operator new[], "_ZnamSt11align_val_tRKSt9nothrow_t", size, alignment);
}

}  // namespace symalloc::api
