#include "src/private/api/linked_runtime.h"

namespace symalloc::api {

// Only the addresses matter. These stay out of any file that throws or catches, where clang would
// confuse them with its own declarations of the same symbols.
#define SYMALLOC_WEAK_IMPORT(symbol) asm(symbol) __attribute__((weak, visibility("default")))
void get_new_handler() SYMALLOC_WEAK_IMPORT("_ZSt15get_new_handlerv");
void personality() SYMALLOC_WEAK_IMPORT("__gxx_personality_v0");
extern const char bad_alloc_type SYMALLOC_WEAK_IMPORT("_ZTISt9bad_alloc");

bool can_get_new_handler() { return &get_new_handler != nullptr; }

// The personality routine brings the __cxa_ calls with it, and the type its table and destructor.
bool can_catch() { return &personality != nullptr; }
bool can_throw() { return can_catch() && &bad_alloc_type != nullptr; }

}  // namespace symalloc::api
