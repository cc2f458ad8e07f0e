#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>

#include "src/private/pages/page_bits.h"
#include "src/private/pages/units.h"

namespace symalloc {

// The free pages of one region: lock-free, and first fit in address order.
//
// The bitmap is the truth. Whoever clears a page's bit holds the page, and neighbours coalesce by
// being neighbours. A thread that stops for ever keeps only the pages that it was taking.
//
// A tree of hints makes the search logarithmic. Whenever no call is under way, a node's hint is at
// least the length of every free run that begins in a chunk below it, up to kChunkPages.
// give() raises hints; a search that finds one too high lowers it.
class FreePages {
 public:
  // `words` are zero, so no page is free yet. They cover whole chunks.
  FreePages(PageBits::Word* words, size_t chunks) : bits_(words), pages_(chunks * kChunkPages) {}

  // Takes `least` pages, and those free after them up to `most`. The first index, plus `phase`, is
  // a multiple of `alignment`. Empty if no run fits.
  PageRange take(Pages least, Pages most, Pages alignment = Pages(1), size_t phase = 0);

  // Takes exactly these pages, or none.
  bool take_exactly(PageRange range);

  void give(PageRange range);

  const PageBits& bits() const { return bits_; }

 private:
  // Node 0 is the root, the children of node n are 8n + 1 to 8n + 8, and the leaves are chunks.
  static constexpr size_t kFanOut = 8;
  static constexpr size_t kFirstLeaf = 1 + kFanOut + kFanOut * kFanOut;
  static_assert(kFanOut * kFanOut * kFanOut == kRegionChunks);
  static size_t parent(size_t node) { return (node - 1) / kFanOut; }

  size_t next_promising_chunk(size_t from, size_t wanted) const;
  size_t measure(size_t node) const;
  void raise_hints(size_t node, size_t length);
  void lower_hints(size_t chunk);

  PageBits bits_;
  size_t pages_;
  // Sequentially consistent, like the bits: see PageBits and lower_hints().
  std::array<std::atomic<uint16_t>, kFirstLeaf + kRegionChunks> hints_{};
};

}  // namespace symalloc
