// The heap as the C front ends see it: size 0 and null need no barrier, and malloc_error tells why
// a call failed.
#pragma once

#include <cstddef>

namespace symalloc::shmem {

void* allocate(const char* routine, size_t size, size_t alignment = 1, long hints = 0);
void* allocate_zeroed(const char* routine, size_t count, size_t size);
void* reallocate(const char* routine, void* block, size_t size);
void deallocate(const char* routine, void* block);

}  // namespace symalloc::shmem
