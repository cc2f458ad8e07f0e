// Arithmetic on sizes and addresses.
#pragma once

#include <bit>
#include <cstddef>
#include <cstdint>

#include "src/base/assertion.h"

namespace symalloc {

inline constexpr size_t kKiB = size_t{1} << 10;
inline constexpr size_t kMiB = size_t{1} << 20;
inline constexpr size_t kGiB = size_t{1} << 30;
inline constexpr size_t kCacheLine = 64;

constexpr bool is_power_of_two(size_t value) { return value != 0 && (value & (value - 1)) == 0; }

constexpr size_t align_down(size_t value, size_t alignment) {
  SYMALLOC_ASSERT(is_power_of_two(alignment));
  return value & ~(alignment - 1);
}
constexpr size_t align_up(size_t value, size_t alignment) {
  return align_down(value + alignment - 1, alignment);
}
constexpr bool is_aligned(size_t value, size_t alignment) {
  SYMALLOC_ASSERT(is_power_of_two(alignment));
  return (value & (alignment - 1)) == 0;
}

constexpr size_t divide_up(size_t value, size_t divisor) { return (value + divisor - 1) / divisor; }
constexpr size_t subtract_or_zero(size_t from, size_t amount) {
  return from > amount ? from - amount : 0;
}

// The result of the standard's is signed in some libraries and not in others.
constexpr size_t bit_width(uint64_t word) { return static_cast<size_t>(std::bit_width(word)); }

// A word with its lowest `count` bits set, for a count from 0 to 64.
constexpr uint64_t low_bits(size_t count) {
  return count >= 64 ? ~uint64_t{0} : (uint64_t{1} << count) - 1;
}

// A step of a hash. The multiplier is 2^64 over the golden ratio.
constexpr uint64_t mix(uint64_t hash, uint64_t value) {
  return ((hash ^ (hash >> 32)) + 1) * 0x9e3779b97f4a7c15 + value;
}

inline uintptr_t address_of(const void* pointer) { return reinterpret_cast<uintptr_t>(pointer); }

template <typename T = void>
T* pointer_to(uintptr_t address) {
  return reinterpret_cast<T*>(address);  // NOLINT(performance-no-int-to-ptr)
}

}  // namespace symalloc
