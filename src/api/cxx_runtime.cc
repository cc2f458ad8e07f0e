#include "src/api/cxx_runtime.h"

#include <cstdio>
#include <cstdlib>

#include "src/api/loaded_symbol.h"
#include "src/base/compiler.h"

// Every name that the compiler uses for the `throw` and the `catch` below is made weak. They are
// null if no runtime was in sight when this code was linked or loaded.
asm(".weak __cxa_allocate_exception, __cxa_throw, __cxa_begin_catch, __cxa_end_catch\n"
    ".weak __gxx_personality_v0, _ZTISt9bad_alloc, _ZTVSt9bad_alloc, _ZNSt9bad_allocD1Ev");

namespace symalloc::api {
namespace linked {

#define SYMALLOC_WEAK_IMPORT(symbol) asm(symbol) __attribute__((weak, visibility("default")))
std::new_handler get_new_handler() SYMALLOC_WEAK_IMPORT("_ZSt15get_new_handlerv");
// Only tested for null.
extern const char personality SYMALLOC_WEAK_IMPORT("__gxx_personality_v0");
extern const char bad_alloc_type SYMALLOC_WEAK_IMPORT("_ZTISt9bad_alloc");

}  // namespace linked

namespace {

constexpr const char* kGetNewHandler = "_ZSt15get_new_handlerv";
constexpr const char* kThrowBadAlloc = "_ZSt17__throw_bad_allocv";

// A static link takes only the parts of the runtime that the program uses. The personality routine
// brings all the __cxa_ calls above with it, and the type its table and destructor.
bool can_catch() { return &linked::personality != nullptr; }
bool can_throw() { return can_catch() && &linked::bad_alloc_type != nullptr; }

template <typename Function>
Function* find_function(const char* name, const char* companion) {
  return reinterpret_cast<Function*>(find_loaded_symbol(name, companion));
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
  // The companion tells the runtime from the allocators, which export this name too.
  auto* nothrow =
      find_function<void*(Arguments..., const std::nothrow_t&)>(nothrow_name, kGetNewHandler);
  return nothrow != nullptr ? nothrow(arguments..., std::nothrow_t{}) : throwing(arguments...);
}

}  // namespace

std::new_handler current_new_handler() {
  auto* get = &linked::get_new_handler;
  if (get == nullptr) get = find_function<std::new_handler()>(kGetNewHandler, kGetNewHandler);
  return get != nullptr ? get() : nullptr;
}

void throw_bad_alloc() {
  if (can_throw()) throw std::bad_alloc();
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
