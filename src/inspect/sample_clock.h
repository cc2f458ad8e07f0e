#pragma once

#include <bit>
#include <cstddef>
#include <cstdint>

#include "src/base/compiler.h"

namespace symalloc::inspect {

// Picks the allocations to sample, for one thread. Marks fall on the stream of allocated bytes as
// a Poisson process, so a block is picked with probability 1 - exp(-size / interval) whatever came
// before it. That is the rule which pprof inverts.
class SampleClock {
 public:
  static constexpr size_t kMaxInterval = size_t{1} << 40;

  // False if a mark falls in these bytes, or if it has no seed yet. Either way, wind it next.
  SYMALLOC_ALWAYS_INLINE bool pass(size_t size) {
    return !__builtin_sub_overflow(bytes_left_, size, &bytes_left_);
  }

  bool has_seed() const { return random_ != 0; }
  void seed(uint64_t value) { random_ = value | 1; }

  // Sets the next mark. In integers: malloc must not raise a floating-point exception.
  void wind(size_t interval) {
    constexpr uint64_t kLnTwo = 45426;  // Times 2^16.
    bytes_left_ = (minus_log2(next_random() | 1) * kLnTwo >> 16) * interval >> 16;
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

  size_t bytes_left_ = 0;
  uint64_t random_ = 0;
};

}  // namespace symalloc::inspect
