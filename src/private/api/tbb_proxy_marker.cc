#include "src/base/compiler.h"

// <tbb/tbbmalloc_proxy.h> calls this, with no argument, only to keep the library linked. TBB makes
// it an alias of malloc, so that call allocates whatever size a register happens to hold.
extern "C" SYMALLOC_EXPORT void* __TBB_malloc_proxy() { return nullptr; }
