#pragma once

#include <cstddef>
#include <cstdint>

#include "src/policy/tuning.h"

namespace symalloc {

enum class HugePages : uint8_t {
  kOnEvidence,  // Transparent ones, where the program is seen to fill its blocks.
  kNever,
  kAlways,  // In the private heap reserved ones while they last, and else transparent ones.
};

// Whether so much of some memory is written that huge pages would waste little of it.
constexpr bool is_dense(size_t written, size_t all) {
  return written * 100 >= all * tuning::kDensePercent;
}

}  // namespace symalloc
