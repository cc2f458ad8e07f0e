#pragma once

#include <array>
#include <atomic>
#include <bit>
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
//
// That tree cannot tell two kinds of request from the gaps that are of no use to them:
// - Each alignment that is asked for gets a tree, in which a run begins at its first aligned page.
// - Runs longer than a chunk have one. There, free pages in a row have a hint of at least their
//   number, up to kLongestHint, in the chunk where one of them was given last.
class FreePages {
  // Node 0 is the root, the children of node n are 8n + 1 to 8n + 8, and the leaves are chunks.
  static constexpr size_t kFanOut = 8;
  static constexpr size_t kFirstLeaf = 1 + kFanOut + kFanOut * kFanOut;
  static_assert(kFanOut * kFanOut * kFanOut == kRegionChunks);
  // Sequentially consistent, like the bits: see PageBits and lower_hints().
  using Hints = std::array<std::atomic<uint16_t>, kFirstLeaf + kRegionChunks>;

 public:
  struct MoreHints {
    Hints for_long_runs;
    std::array<Hints, std::countr_zero(kChunkPages)> for_alignments;  // From 2 to kChunkPages.
  };

  // `words` are zero, so no page is free yet. They cover whole chunks. `more_hints` are zero too.
  // They may be null.
  FreePages(PageBits::Word* words, size_t chunks, MoreHints* more_hints = nullptr)
      : bits_(words), pages_(chunks * kChunkPages), more_hints_(more_hints) {}

  // Takes `least` pages, and those free after them up to `most`. The first index is
  // a multiple of `alignment`. Empty if no run fits.
  PageRange take(Pages least, Pages most, Pages alignment = Pages(1));

  // Takes exactly these pages, or none.
  bool take_exactly(PageRange range);

  void give(PageRange range);

  // The length of its longest run, or `known` if that is more.
  Pages longest_run(Pages known);

  const PageBits& bits() const { return bits_; }

  // Set whenever pages may have become free, or worth releasing, without a note to the releasers.
  std::atomic<bool> needs_review = false;

 private:
  static constexpr size_t kLongestHint = UINT16_MAX;
  struct Tree {
    Hints& hints;
    size_t alignment = 1;
    size_t longest_hint = kChunkPages;
  };
  static size_t parent(size_t node) { return (node - 1) / kFanOut; }

  Tree tree_for(Pages length, Pages alignment);
  static size_t next_promising_chunk(const Tree& tree, size_t from, size_t wanted);
  size_t first_page_for(const Tree& tree, size_t chunk) const;
  size_t measure(const Tree& tree, size_t node) const;
  static void raise_hints(Hints& hints, size_t node, size_t length);
  void lower_hints(const Tree& tree, size_t chunk);

  PageBits bits_;
  size_t pages_;
  MoreHints* more_hints_;
  // A bit for the tree of each alignment: that give() raises; that also has what was given before.
  std::atomic<uint16_t> kept_trees_ = 0;
  std::atomic<uint16_t> complete_trees_ = 0;
  Hints hints_{};
};

}  // namespace symalloc
