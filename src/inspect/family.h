#pragma once

#include <cstdint>

namespace symalloc::inspect {

// The calls that make a block, and that alone may free it. TBB's are of malloc's family.
enum class Family : uint8_t { kMalloc, kNew, kNewArray };

}  // namespace symalloc::inspect
