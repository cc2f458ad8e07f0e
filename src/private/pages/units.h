// The units of the central pool.
#pragma once

#include <compare>
#include <cstddef>
#include <cstdint>

#include "src/base/bits.h"
#include "src/os/memory.h"

namespace symalloc {

// Our page is fixed, whatever the kernel's is.
inline constexpr size_t kPageShift = 12;
inline constexpr size_t kPageSize = size_t{1} << kPageShift;

// A chunk is what one huge page covers. The pool maps and unmaps whole chunks.
inline constexpr size_t kChunkSize = os::kHugePageSize;
inline constexpr size_t kChunkPages = kChunkSize / kPageSize;

// A region is at most this large, and no run of the pool spans two.
inline constexpr size_t kRegionShift = 30;
inline constexpr size_t kRegionSize = size_t{1} << kRegionShift;
inline constexpr size_t kRegionChunks = kRegionSize / kChunkSize;

// No address space is as large, and below it no rounding of a size or an alignment overflows.
inline constexpr size_t kImpossibleSize = size_t{1} << 48;

// A number of pages. A number of bytes is a plain size_t, and neither converts to the other.
class Pages {
 public:
  constexpr Pages() = default;
  constexpr explicit Pages(size_t count) : count_(count) {}
  static constexpr Pages covering(size_t bytes) { return Pages(divide_up(bytes, kPageSize)); }

  constexpr size_t count() const { return count_; }
  constexpr size_t bytes() const { return count_ * kPageSize; }

  constexpr Pages operator+(Pages other) const { return Pages(count_ + other.count_); }
  constexpr Pages operator-(Pages other) const { return Pages(count_ - other.count_); }
  constexpr auto operator<=>(const Pages&) const = default;  // NOLINT(modernize-use-nullptr)

 private:
  size_t count_ = 0;
};

// Consecutive pages, by address. Both fields are multiples of kPageSize.
struct Run {
  uintptr_t start = 0;
  size_t bytes = 0;

  uintptr_t end() const { return start + bytes; }
  Pages pages() const { return Pages::covering(bytes); }
  explicit operator bool() const { return start != 0; }
};

// Consecutive pages, by their index in a region.
struct PageRange {
  size_t begin = 0;
  size_t end = 0;

  static PageRange of_chunk(size_t chunk) {
    return {chunk * kChunkPages, (chunk + 1) * kChunkPages};
  }
  size_t first_chunk() const { return begin / kChunkPages; }
  size_t last_chunk() const { return (end - 1) / kChunkPages; }
  size_t count() const { return end - begin; }
  size_t bytes() const { return count() * kPageSize; }
  bool empty() const { return begin >= end; }
  // The part that the kernel can discard.
  PageRange whole_kernel_pages() const {
    const size_t unit = os::page_size() / kPageSize;
    return {align_up(begin, unit), align_down(end, unit)};
  }
};

}  // namespace symalloc
