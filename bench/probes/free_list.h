// The least that an allocator in a shared library can do: one size, one list for each thread.
#pragma once

namespace symalloc::bench {

// The list must not be empty.
void* free_list_pop();
void free_list_push(void* block);

}  // namespace symalloc::bench
