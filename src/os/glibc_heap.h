// glibc's own allocator, for the blocks that it made: a plug-in loaded with RTLD_DEEPBIND calls
// it past our malloc. Where it cannot be found, as in a static program, the last three do nothing
// and return null or 0.
#pragma once

#include <cstddef>

#include "src/base/compiler.h"

namespace symalloc::os {

// struct mallinfo with int, and struct mallinfo2 with size_t. Older headers lack the second, and
// musl's both.
template <typename Field>
struct MallocInfo {
  Field arena, ordblks, smblks, hblks, hblkhd, usmblks, fsmblks, uordblks, fordblks, keepcost;
};

// Looks it up now, so that no later call here takes the loader's lock.
void find_glibc_heap();

// Whether it has any block out, or was ever seen to.
bool glibc_has_blocks();
// False if it certainly made no such block, and so would only fault on it.
bool may_be_glibcs(const void* block);

void glibc_free(void* block);
void* glibc_realloc(void* block, size_t size);
SYMALLOC_EXPORT size_t glibc_usable_size(void* block);

}  // namespace symalloc::os
