// What a failing operator new needs of the C++ runtime, without making a C program load one.
// The runtime may be linked in, shared, or visible only to a plug-in that was loaded later.
#pragma once

#include <cstddef>
#include <new>

namespace symalloc::api {

// `caller` is an address in the code that called new, which may have a runtime of its own.
std::new_handler current_new_handler(const void* caller);
[[noreturn]] void throw_bad_alloc(const void* caller);

// Each calls the throwing operator of its kind, and returns null if that throws.
void* new_or_null(size_t size);
void* new_or_null(size_t size, std::align_val_t alignment);
void* new_array_or_null(size_t size);
void* new_array_or_null(size_t size, std::align_val_t alignment);

}  // namespace symalloc::api
