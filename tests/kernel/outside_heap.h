// Memory that the program takes from the kernel itself.
#pragma once

#include <sys/mman.h>

#include <cstddef>

namespace symalloc::test {

// Writable and untouched, or null.
inline char* map_anonymous(size_t bytes) {
  void* memory = mmap(nullptr, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  return memory != MAP_FAILED ? static_cast<char*>(memory) : nullptr;
}

}  // namespace symalloc::test
