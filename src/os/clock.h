#pragma once

#include <cstdint>

namespace symalloc::os {

// Milliseconds on a clock that never steps back. Coarse, and costs no system call.
uint64_t now_ms();

}  // namespace symalloc::os
