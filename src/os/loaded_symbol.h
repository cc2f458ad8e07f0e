#pragma once

#include "src/base/compiler.h"

namespace symalloc::os {

// The address of `name` in the first loaded object that exports both it and `companion`, or null.
// Unlike dlsym, this sees objects loaded with RTLD_LOCAL, and unlike dlopen it needs no memory.
SYMALLOC_EXPORT void* find_loaded_symbol(const char* name, const char* companion);

}  // namespace symalloc::os
