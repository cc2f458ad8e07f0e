// Takes the place of oneTBB's allocator, so that a peer without that API serves a TBB program
// whole. The loader binds each name straight to the peer's function: a wrapper's jump would count
// against the peer.
#include <malloc.h>
#include <stdlib.h>

#define BIND(name, target)                                                                \
  __attribute__((used)) static __typeof__(target)* choose_##name(void) { return target; } \
  __typeof__(target) name __attribute__((ifunc("choose_" #name)))

BIND(scalable_malloc, malloc);
BIND(scalable_calloc, calloc);
BIND(scalable_realloc, realloc);
BIND(scalable_free, free);
BIND(scalable_aligned_free, free);
BIND(scalable_msize, malloc_usable_size);

void* scalable_aligned_malloc(size_t size, size_t alignment) { return memalign(alignment, size); }
