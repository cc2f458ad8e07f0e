// The sizes of small blocks: 8 bytes, every 16 up to 128, then eight to each doubling.
#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>

#include "src/base/assertion.h"
#include "src/base/bits.h"
#include "src/private/pages/units.h"

namespace symalloc {

// An index into kSizeClasses. Class 0 is "none".
using SizeClass = uint32_t;

inline constexpr size_t kMaxSmallSize = 128 * kKiB;
inline constexpr size_t kMaxSlabBlocks = 512;
inline constexpr size_t kMaxSlabPages = 128;
inline constexpr size_t kMaxStackBlocks = 512;

constexpr SizeClass size_class_of(size_t size) {
  SYMALLOC_ASSERT(size <= kMaxSmallSize);
  if (size <= 128) return static_cast<SizeClass>(size <= 8 ? 1 : 1 + divide_up(size, 16));
  const size_t shift = std::bit_width(size - 1) - 4;
  return static_cast<SizeClass>(8 * shift + ((size - 1) >> shift) - 30);
}

inline constexpr SizeClass kSizeClassCount = size_class_of(kMaxSmallSize) + 1;

// Whether a slab of so many bytes leaves at most one part in `parts` outside its blocks.
constexpr bool wastes_little(size_t slab_bytes, size_t size, size_t parts) {
  return (slab_bytes - std::min(slab_bytes / size, kMaxSlabBlocks) * size) * parts <= slab_bytes;
}

struct SizeClassInfo {
  uint32_t size;
  uint16_t slab_pages;   // Of a full-grown slab. A heap's first slabs are smaller.
  uint16_t least_stack;  // The capacity of a thread's stack at first.
  uint16_t batch_stack;  // While the thread only allocates.
  uint16_t most_stack;   // While it allocates and frees.

  static constexpr SizeClassInfo of(size_t size) {
    // Small enough that one live block pins little, and large enough to repay making it.
    const size_t target = size <= kKiB ? std::min(size * kMaxSlabBlocks, 32 * kKiB)
                                       : std::clamp(size * 4, 64 * kKiB, 128 * kKiB);
    size_t pages = divide_up(target, kPageSize);
    while (!wastes_little(pages * kPageSize, size, 64)) ++pages;
    const auto blocks = [size](size_t bytes, size_t least, size_t most) {
      return static_cast<uint16_t>(std::bit_floor(std::clamp(bytes / size, least, most)));
    };
    return {static_cast<uint32_t>(size), static_cast<uint16_t>(pages), blocks(16 * kKiB, 0, 32),
            blocks(32 * kKiB, 1, 256), blocks(256 * kKiB, 16, kMaxStackBlocks)};
  }
};

inline constexpr auto kSizeClasses = [] {
  std::array<SizeClassInfo, kSizeClassCount> table{};
  for (size_t size = 8; size <= kMaxSmallSize;
       size += size < 16 ? 8 : std::max<size_t>(16, std::bit_floor(size) / 8)) {
    table[size_class_of(size)] = SizeClassInfo::of(size);
  }
  return table;
}();

static_assert(std::ranges::all_of(kSizeClasses, [](const SizeClassInfo& info) {
  return info.slab_pages <= kMaxSlabPages;
}));

constexpr size_t block_size(SizeClass size_class) {
  SYMALLOC_ASSERT(size_class < kSizeClassCount);
  return kSizeClasses[size_class].size;
}

// The size whose class has this alignment. Slabs start on a page, and a multiple of a power of two
// rounds up to a class that is one too.
constexpr size_t size_for_alignment(size_t size, size_t alignment) {
  SYMALLOC_ASSERT(alignment <= kPageSize);
  return align_up(std::max<size_t>(size, 1), alignment);
}

}  // namespace symalloc
