/* Statistics, the heap profiler and checked mode. In libsymalloc.
 * Any thread may make these calls at any time, though not from a signal handler. Those that return
 * an int return 0 or an errno value unless they say otherwise, and none changes errno. */
#ifndef SYMALLOC_INSPECT_H_
#define SYMALLOC_INSPECT_H_

#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif

enum { SYMALLOC_STATS_TEXT, SYMALLOC_STATS_JSON };

/* Writes the report that SYMALLOC_STATS prints at exit. EINVAL for a bad format. */
int symalloc_stats_write(int descriptor, int format);

/* The same into a buffer, as snprintf would: the result is the whole report's length, so it was cut
 * short if that is `size` or more. 16 KiB always suffices. 0 for a bad format. */
size_t symalloc_stats_format(char* buffer, size_t size, int format);

/* Samples allocations from now on, once in `interval` bytes on average. 0 is the interval already
 * in use, or else 2 MiB. EBUSY if another interval has been used, EINVAL for one above 1 TiB, and
 * ENOTSUP under AddressSanitizer or Memcheck. */
int symalloc_profile_start(size_t interval);

/* Takes no more samples. Those already taken stay in the profile until their blocks are freed. */
void symalloc_profile_stop(void);

/* Writes the sampled blocks that are live, and all that there were, for pprof. A null path is the
 * file that SYMALLOC_PROFILE gives this process, or EINVAL without that. ENODATA if sampling was
 * never started. */
int symalloc_profile_write(const char* path);

/* Looks now for overruns and writes after free, and aborts on one. ENOTSUP unless the process was
 * started with SYMALLOC_CHECK=on: checking cannot begin once there are blocks. */
int symalloc_check_heap(void);

/* Where oneTBB's containers, cache_aligned_allocator and scheduler get their memory: 1 if from this
 * heap, 0 if from elsewhere, and -1 if no libtbb is loaded. It allocates through libtbb to see. */
int symalloc_serves_tbb(void);

#ifdef __cplusplus
}
#endif

#endif /* SYMALLOC_INSPECT_H_ */
