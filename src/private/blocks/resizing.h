// What realloc does with a block, in the process's heap and in a user heap alike.
#pragma once

#include <algorithm>
#include <cstddef>

#include "src/private/blocks/labels.h"
#include "src/private/tuning.h"

namespace symalloc {

// These three are for a small or medium block.

constexpr bool fits_well(size_t old_size, size_t size) {
  return size <= old_size &&
         (size >= old_size / tuning::kBlockPerShrunk || old_size <= tuning::kLargestUnshrunkSize);
}

// A run can grow again where it lies.
constexpr bool grows_into_run(size_t old_size, size_t size) {
  return size > old_size && size > tuning::kLeastRunSize;
}

// What to ask for if it moves to another class.
constexpr size_t size_with_headroom(size_t old_size, size_t size) {
  const bool is_creeping = size > old_size && old_size > tuning::kLargestExactSize;
  return std::max(size, is_creeping ? old_size + old_size / tuning::kBlockPerHeadroom : 0);
}

// These three are for a large one.

constexpr bool stays_run(size_t size) { return size >= tuning::kLeastRunSize; }

// Whether it has no more than a sliver, or its headroom, beyond the bytes that are wanted.
inline bool is_good_fit(const LargeBlock& block, size_t bytes) {
  const size_t parts = block.is_creeping ? tuning::kRunPerHeadroom : tuning::kRunPerSliver;
  return bytes <= block.run.bytes && block.run.bytes - bytes <= bytes / parts;
}

constexpr bool is_creeping_step(size_t run_bytes, size_t size) {
  return size > run_bytes && size - run_bytes < run_bytes / tuning::kRunPerCreepingStep;
}

}  // namespace symalloc
