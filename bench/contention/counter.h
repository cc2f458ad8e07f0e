// Counts what makes an allocator slow on many cores: atomic operations, and writes to cache lines
// that other threads write too. Prints the counts as JSON on standard error at exit.
#pragma once

namespace symalloc::bench {

void count_entry();
void count_exit();
void count_write(const volatile void* address);

// A read-modify-write. `code` is where in the allocator it stands.
void count_atomic(const volatile void* address, const void* code);

}  // namespace symalloc::bench
