/* Loaded with RTLD_DEEPBIND, this gets its blocks from glibc. */
#include <stdlib.h>

void* allocate_in_plugin(size_t size) { return calloc(1, size); }
