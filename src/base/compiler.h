// What the libraries tell the compiler.
#pragma once

#include <cstddef>

// A name that leaves its shared library. The library's version script must list it too.
#define SYMALLOC_EXPORT __attribute__((visibility("default")))

#define SYMALLOC_ALWAYS_INLINE inline __attribute__((always_inline))
// Inlines all that the function calls.
#define SYMALLOC_FLATTEN __attribute__((flatten))
#define SYMALLOC_NOINLINE __attribute__((noinline))

// One load from the thread pointer. Any other model calls __tls_get_addr, which may call malloc.
#define SYMALLOC_THREAD_LOCAL __attribute__((tls_model("initial-exec"))) constinit thread_local

namespace symalloc {

SYMALLOC_ALWAYS_INLINE void compiler_fence() { asm volatile("" ::: "memory"); }

// For a loop that waits for another thread.
SYMALLOC_ALWAYS_INLINE void relax_processor() {
#if defined(__x86_64__)
  asm volatile("pause");
#elif defined(__aarch64__)
  asm volatile("yield");
#endif
}

// Keeps the processor from starting later loads early. It is for speed, and orders nothing.
SYMALLOC_ALWAYS_INLINE void hold_back_loads() {
#if defined(__x86_64__)
  asm volatile("lfence" ::: "memory");
#endif
}

// Makes the compiler forget what it has worked out from the value. To keep such a result for later
// can cost a fast path an instruction.
SYMALLOC_ALWAYS_INLINE size_t opaque(size_t& value) {
  asm("" : "+r"(value));
  return value;
}

}  // namespace symalloc
