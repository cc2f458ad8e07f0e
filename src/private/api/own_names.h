// Whether the process takes malloc and free from the proxy. It does not if the program has its own,
// or if the proxy came with a module, after libc.
#pragma once

namespace symalloc::api {

// Weak, as a static link may take the proxy's operators and leave its malloc.
__attribute__((weak, visibility("hidden"))) bool owns_malloc_and_free();

}  // namespace symalloc::api
