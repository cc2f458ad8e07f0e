// Symbols of the objects in the process. Each call returns null if there is none.
//
// Unlike dlsym, these see objects loaded with RTLD_LOCAL, need no memory, and leave dlerror alone.
// All but the last take the lock of dl_iterate_phdr.
#pragma once

#include "src/base/compiler.h"

namespace symalloc::os {

// In the first object that exports both it and `companion`.
SYMALLOC_EXPORT void* find_loaded_symbol(const char* name, const char* companion);

// The same, in the object that holds the address.
SYMALLOC_EXPORT void* find_symbol_beside(const void* address, const char* name,
                                         const char* companion);

// In the first object that was loaded after the one that holds the address.
SYMALLOC_EXPORT void* find_symbol_after(const void* address, const char* name);

void* find_vdso_symbol(const char* name);

}  // namespace symalloc::os
