// Attributes that the libraries share.
#pragma once

// A name that leaves its shared library. The library's version script must list it too.
#define SYMALLOC_EXPORT __attribute__((visibility("default")))

#define SYMALLOC_ALWAYS_INLINE inline __attribute__((always_inline))
#define SYMALLOC_NOINLINE __attribute__((noinline))

// One load from the thread pointer. Any other model calls __tls_get_addr, which may call malloc.
#define SYMALLOC_THREAD_LOCAL __attribute__((tls_model("initial-exec"))) constinit thread_local
