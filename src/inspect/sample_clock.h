#pragma once

#include <bit>
#include <cstddef>
#include <cstdint>

#include "src/base/assertion.h"

namespace symalloc::inspect {

// Picks the allocations to sample, for one thread. Marks fall on the stream of allocated bytes as
// a Poisson process, so a block is picked with probability 1 - exp(-size / interval) whatever came
// before it. That is the rule which pprof inverts.
class SampleClock {
 public:
  static constexpr size_t kMaxInterval = size_t{1} << 40;

  bool has_seed() const { return random_ != 0; }
  void seed(uint64_t value) { random_ = value | 1; }

  // Which byte from now has the next mark, counting from 1. In integers: malloc must not raise a
  // floating-point exception.
  size_t next_mark(size_t interval) {
    SYMALLOC_ASSERT(interval != 0 && interval <= kMaxInterval);
    constexpr uint64_t kLnTwo = 45426;  // Times 2^16.
    return 1 + ((minus_log2(next_random() | 1) * kLnTwo >> 16) * interval >> 16);
  }

 private:
  // SplitMix64.
  uint32_t next_random() {
    uint64_t bits = random_ += 0x9e3779b97f4a7c15;
    bits = (bits ^ bits >> 30) * 0xbf58476d1ce4e5b9;
    bits = (bits ^ bits >> 27) * 0x94d049bb133111eb;
    return static_cast<uint32_t>(bits >> 32);
  }

  // -log2(value / 2^32), times 2^16. Each squaring of the mantissa yields one more bit.
  static uint64_t minus_log2(uint32_t value) {
    const auto zeros = static_cast<uint64_t>(std::countl_zero(value));
    uint64_t mantissa = uint64_t{value} << zeros;
    uint64_t fraction = 0;
    for (int bit = 0; bit < 16; ++bit) {
      mantissa = mantissa * mantissa >> 31;
      fraction = fraction << 1 | mantissa >> 32;
      mantissa >>= mantissa >> 32;
    }
    return ((zeros + 1) << 16) - fraction;
  }

  uint64_t random_ = 0;
};

}  // namespace symalloc::inspect
