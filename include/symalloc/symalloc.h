/* Controls of the private heap, and heaps that free all their blocks at once. In libsymalloc.
 * The allocation calls themselves are in <tbb/scalable_allocator.h>. */
#ifndef SYMALLOC_SYMALLOC_H_
#define SYMALLOC_SYMALLOC_H_

#include <stddef.h>
#include <stdint.h>

#include "usage.h"

#define SYMALLOC_VERSION_MAJOR 0
#define SYMALLOC_VERSION_MINOR 1
#define SYMALLOC_VERSION_PATCH 0
#define SYMALLOC_VERSION "0.1.0"

#ifdef __cplusplus
extern "C" {
#endif

/* The version of the library that is loaded, in the form of SYMALLOC_VERSION. */
const char* symalloc_version(void);

/* Settings. Any thread may change one at any time, and a call overrides the environment. */

/* How long free memory may lie unused before it goes back to the system. */
void symalloc_set_release_delay(uint64_t milliseconds);

/* Allocations fail rather than take the heap past `bytes`. 0 is no limit. */
void symalloc_set_hard_limit(size_t bytes);

/* For shedding load before a limit is reached. When the bytes in use rise past `bytes`, the number
 * 1 is written to `descriptor` as 8 bytes, as an eventfd or a pipe takes it, even in a sandbox. It
 * is written again only after they have fallen by an eighth, or symalloc_is_over_threshold() has
 * returned 0. 0 bytes is no threshold, and -1 no descriptor. Returns 0, or EBADF. */
int symalloc_set_threshold(size_t bytes, int descriptor);

/* 1 or 0. It costs a few loads. */
int symalloc_is_over_threshold(void);

enum {
  SYMALLOC_HELPER_THREAD_OFF, /* The default. */
  SYMALLOC_HELPER_THREAD_ON,
  SYMALLOC_HELPER_THREAD_AUTO /* Started by an allocation, in a program that has threads. */
};

/* Whether a thread may release memory in the background. Returns 0, or EINVAL for a bad mode. */
int symalloc_set_helper_thread(int mode);

/* From now on, and for good, the heap makes only the system calls that glibc's malloc does. Call it
 * before installing a seccomp filter. Under the proxy, prctl(PR_SET_NO_NEW_PRIVS) does the same. */
void symalloc_enter_sandbox(void);

/* Gives free memory back to the system now, that of a symmetric heap too. Returns 1 if there was
 * any, else 0. */
int symalloc_trim(void);

/* One round of the helper thread's work. Call it a few times in each release delay. */
void symalloc_tidy(void);

/* A heap of its own for blocks that die together. Threads may share one, except while it is reset
 * or destroyed. Its blocks go back to it alone, never to free() or scalable_free().
 * A call that fails returns null and sets errno: EINVAL for a bad argument, else ENOMEM. */
typedef struct symalloc_heap symalloc_heap;

/* A heap that grows on demand, with memory from the private heap. */
symalloc_heap* symalloc_heap_create(void);

/* A heap whose blocks all lie in `buffer`, which may have any alignment and must outlive it. */
symalloc_heap* symalloc_heap_create_in(void* buffer, size_t size);

/* Frees every block and the heap. Ignores null. */
void symalloc_heap_destroy(symalloc_heap* heap);

/* Frees every block. The memory stays cached for the next ones, as any freed memory does. */
void symalloc_heap_reset(symalloc_heap* heap);

/* These behave like their namesakes in the C library. `alignment` is a power of two. */
void* symalloc_heap_malloc(symalloc_heap* heap, size_t size);
void* symalloc_heap_aligned_alloc(symalloc_heap* heap, size_t alignment, size_t size);
void* symalloc_heap_realloc(symalloc_heap* heap, void* block, size_t size);
void symalloc_heap_free(symalloc_heap* heap, void* block);
size_t symalloc_heap_usable_size(const symalloc_heap* heap, const void* block);

/* The statistics list heaps by name, and add up those that share one. The name is copied: UTF-8
 * without control characters, of at most 63 bytes; "" is none. Returns 0, EINVAL or ENOMEM. */
int symalloc_heap_set_name(symalloc_heap* heap, const char* name);
/* Valid until the name changes or the heap is destroyed. */
const char* symalloc_heap_name(const symalloc_heap* heap);

symalloc_usage symalloc_heap_usage(const symalloc_heap* heap);

/* Gives the heap's free pages to the private heap. Returns 1 if there were any, else 0. */
int symalloc_heap_trim(symalloc_heap* heap);

/* The heap's calls fail rather than take its committed bytes past `bytes`. 0 is no limit. */
void symalloc_heap_set_limit(symalloc_heap* heap, size_t bytes);

/* As for the whole private heap, on this one's committed bytes. */
int symalloc_heap_set_threshold(symalloc_heap* heap, size_t bytes, int descriptor);
int symalloc_heap_is_over_threshold(const symalloc_heap* heap);

/* From now on, what the calling thread gets from scalable_malloc() and its kin, and under the proxy
 * from malloc() and new, counts towards `heap` and fails at its limit. Null is none. Returns the
 * heap that was the default before.
 * Such blocks are freed as usual, by any thread, and survive a reset and the heap's end. A heap
 * must not be destroyed while it is another thread's default. */
symalloc_heap* symalloc_set_default_heap(symalloc_heap* heap);

#ifdef __cplusplus
}
#endif

#endif /* SYMALLOC_SYMALLOC_H_ */
