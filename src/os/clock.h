#pragma once

#include <cstdint>

namespace symalloc::os {

// Milliseconds on a clock that never steps back. Coarse, and costs no system call where the kernel
// has a vDSO. Without one, it reads 0 in a sandbox.
//
// It has a plain name so that the tests can stand in its way.
uint64_t now_ms() asm("symalloc_now_ms");

}  // namespace symalloc::os
