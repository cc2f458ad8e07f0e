// The sizes of small and medium blocks: 8 bytes, every 16 up to 128, then eight to each doubling.
#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>

#include "src/base/assertion.h"
#include "src/base/bits.h"
#include "src/private/pages/units.h"
#include "src/private/tuning.h"

namespace symalloc {

// An index into kSizeClasses. Class 0 is "none".
using SizeClass = uint32_t;

// A medium block is longer than a page, so no two start in one, and a page's tag can name its
// class.
inline constexpr size_t kMaxSmallSize = kPageSize;
inline constexpr size_t kMaxMediumSize = kMiB;

// What malloc promises for every size. Only the blocks of the first class lack it.
inline constexpr size_t kUsualAlignment = 16;

inline constexpr size_t kMaxSlabBlocks = 512;
inline constexpr Pages kMaxSlabPages{16};
inline constexpr size_t kMaxStackBlocks = kMaxSlabBlocks;

constexpr SizeClass size_class_of(size_t size) {
  SYMALLOC_ASSERT(size <= kMaxMediumSize);
  if (size <= 128) return static_cast<SizeClass>(size <= 8 ? 1 : 1 + divide_up(size, 16));
  const size_t shift = bit_width(size - 1) - 4;
  return static_cast<SizeClass>(8 * shift + ((size - 1) >> shift) - 30);
}

inline constexpr SizeClass kFirstMediumClass = size_class_of(kMaxSmallSize) + 1;
inline constexpr SizeClass kSizeClassCount = size_class_of(kMaxMediumSize) + 1;

constexpr bool is_small(SizeClass size_class) { return size_class - 1 < kFirstMediumClass - 1; }

// Every medium size is a multiple of this, and so is every medium block's address.
inline constexpr size_t kGranule = kMaxSmallSize / 8;

// Arrays that start at one offset in a page compete for one set of the processor's cache, if they
// are walked in step. So blocks whose size would have them do that are "staggered": each starts a
// granule further into its page than the last. A caller that counts on whole pages asks for
// kUnstaggered as its alignment.
inline constexpr size_t kUnstaggered = kPageSize;
constexpr bool may_be_staggered(size_t alignment) { return alignment <= kGranule; }
constexpr bool is_staggered(size_t size, size_t alignment) {
  return size % kPageSize == 0 && size >= kGranule * tuning::kBlockPerSkipped &&
         may_be_staggered(alignment);
}

// Whether such a slab leaves at most one part in `parts` outside its blocks.
constexpr bool wastes_little(Pages slab, size_t size, size_t parts) {
  const size_t bytes = slab.bytes();
  return (bytes - std::min(bytes / size, kMaxSlabBlocks) * size) * parts <= bytes;
}

struct SizeClassInfo {
  uint32_t size;
  uint32_t reciprocal;   // 2^32 / size, rounded up: exact for any offset in a slab.
  uint16_t slab_pages;   // Of a full-grown slab. A shard's first slabs are smaller.
  uint16_t first_stack;  // The capacity that a thread's stack need not earn.
  uint16_t batch_stack;  // The most while the thread only allocates.
  uint16_t most_stack;   // While it allocates and frees.

  static constexpr SizeClassInfo of(size_t size) {
    const auto blocks = [size](size_t bytes, size_t least, size_t most) {
      return static_cast<uint16_t>(std::bit_floor(std::clamp(bytes / size, least, most)));
    };
    const auto bytes = static_cast<uint32_t>(size);
    if (size > kMaxSmallSize) {
      return {bytes, 0, 0,
              0,     1, blocks(tuning::kMostMediumStackBytes, 1, tuning::kMostMediumStackBlocks)};
    }
    Pages pages = Pages::covering(std::min(size * kMaxSlabBlocks, tuning::kSlabBytes));
    while (!wastes_little(pages, size, tuning::kFullSlabPerWaste)) pages = pages + Pages(1);
    return {bytes,
            UINT32_MAX / bytes + 1,
            static_cast<uint16_t>(pages.count()),
            blocks(tuning::kFirstStackBytes, 0, tuning::kLeastStackArray),
            blocks(tuning::kBatchBytes, 1, kMaxStackBlocks / 2),
            blocks(tuning::kMostSmallStackBytes, tuning::kLeastStackArray, kMaxStackBlocks)};
  }
};

inline constexpr auto kSizeClasses = [] {
  std::array<SizeClassInfo, kSizeClassCount> table{};
  for (size_t size = 8; size <= kMaxMediumSize;
       size += size < 16 ? 8 : std::max<size_t>(16, std::bit_floor(size) / 8)) {
    table[size_class_of(size)] = SizeClassInfo::of(size);
  }
  return table;
}();

static_assert(std::all_of(kSizeClasses.begin(), kSizeClasses.end(), [](const SizeClassInfo& info) {
  return Pages(info.slab_pages) <= kMaxSlabPages;
}));

constexpr size_t block_size(SizeClass size_class) {
  SYMALLOC_ASSERT(size_class < kSizeClassCount);
  return kSizeClasses[size_class].size;
}

// An offset in a slab times its class's reciprocal has the block's index in its upper half. Any of
// these bits shows that the offset is not the block's first.
inline constexpr uint64_t kInteriorBits = low_bits(32) & ~uint64_t{UINT32_MAX / kMaxSmallSize};
static_assert(kMaxSlabPages.bytes() <= UINT32_MAX / kMaxSmallSize);

// The size to ask for. Slabs start on a page, and a multiple of a power of two rounds up to a class
// that is one too.
constexpr size_t size_for_alignment(size_t size, size_t alignment) {
  SYMALLOC_ASSERT(alignment <= kPageSize);
  return align_up(std::max<size_t>(size, 1), alignment);
}

// Whether every block for that size has the alignment. A medium one may have to be placed for it.
constexpr bool class_has_alignment(size_t size, size_t alignment) {
  return alignment <= kGranule ? size <= kMaxMediumSize
                               : size <= kMaxSmallSize && alignment <= kPageSize;
}

}  // namespace symalloc
