// A stand-in for the kernel. It maps whole chunks, at the address asked for if that is unused.
#pragma once

#include <cstdint>

namespace symalloc::model {

bool is_mapped(uintptr_t address);
// Only for memory whose address the kernel chose.
bool is_read_only(const void* address);

}  // namespace symalloc::model
