// glibc's own allocator, for the blocks that it made: a plug-in loaded with RTLD_DEEPBIND calls
// it past our malloc. Where it is not in the process, these do nothing and return null or 0.
#pragma once

#include <cstddef>

#include "src/base/compiler.h"

namespace symalloc::os {

void glibc_free(void* block);
void* glibc_realloc(void* block, size_t size);
SYMALLOC_EXPORT size_t glibc_usable_size(void* block);

}  // namespace symalloc::os
