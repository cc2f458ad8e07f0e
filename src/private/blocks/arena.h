#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

#include "src/base/relaxed.h"
#include "src/private/blocks/labels.h"
#include "src/private/blocks/ring.h"
#include "src/private/pages/region.h"

namespace symalloc {

// A run, and the region that it lies in. Without a region it is none.
struct PlacedRun {
  Region* region = nullptr;
  Run run;

  explicit operator bool() const { return region != nullptr; }
};

// The pages that a shard holds outside its slabs: medium blocks, and the gaps between them. A freed
// block merges with the gaps beside it, and every call takes constant time.
//
// It has no bounds of its own. Any page may join it, and any whole page of a gap may leave. All
// that it knows is in the labels of the pages where an extent, which is a block or a gap, starts or
// ends. An extent is at least a page long, so a page has one start and one end at most. Less room
// than that has no label, and waits for a neighbour to be freed.
class Arena {
 public:
  // What an Edge can say.
  static constexpr size_t kLongestGap = (kGranule << 28) - kPageSize;

  explicit Arena(ShardId id) : own_tag_(make_tag(id, 0)) {}

  void add_pages(Region& region, Run run);
  // Pages that are to be one block. They pass no list, so less of the region is touched.
  void* add_block(Region& region, Run run, SizeClass size_class);
  // The reverse. It is empty, and the block stays, unless that is whole pages.
  Run remove_block(Region& region, uintptr_t block);
  // These two fail if no gap has the pages.
  PlacedRun take_pages(Pages pages);
  // The same for any length and alignment. It looks at all the longest gaps, and if `thorough`, at
  // every gap.
  PlacedRun take_run(Pages pages, size_t alignment, bool thorough);
  // False unless a gap starts with these pages.
  bool take_exactly(Region& region, Run run);
  // The length of the gap that ends with the page, in an arena that has the region to itself.
  static size_t gap_ending_with(Region& region, uintptr_t page);
  // All of those in one of the largest gaps.
  PlacedRun take_spare_pages();
  // How many that would be.
  Pages longest_spare_run() const;

  // Null if no gap holds it.
  void* take(SizeClass size_class, size_t alignment);
  void put_back(Region& region, uintptr_t block);

  // Any thread may ask these.
  size_t held_bytes() const { return held_bytes_.get(); }
  size_t block_bytes() const { return block_bytes_.get(); }
  size_t spare_bytes() const { return spare_bytes_.get(); }  // In the whole pages of gaps.

 private:
  friend class ShardValidator;

  struct Extent {
    uintptr_t start = 0;
    uintptr_t end = 0;
    bool is_gap = false;

    size_t bytes() const { return end - start; }
    Run whole_pages() const;
  };
  struct Gap {
    Region* region = nullptr;
    Extent extent;
  };

  // Eight to each doubling from a page up. The last has all that is longer too.
  static constexpr size_t kBins = 64;
  static size_t bin_of(size_t bytes);

  static Extent starting_in(Region& region, uintptr_t address);
  static Extent ending_in(Region& region, uintptr_t address);
  bool holds_page(Region& region, uintptr_t address) const;
  void label(Region& region, Extent extent, SizeClass size_class) const;
  void unlabel(Region& region, Extent extent) const;

  static Gap listed_by(const Region::Links& links);
  Gap front_of(size_t bin) const { return listed_by(*bins_[bin].front()); }
  Gap largest_gap_with_pages() const;
  Gap cut(size_t bytes, size_t alignment, size_t most_skipped);
  void cut_from(Gap gap, Extent part);
  void merge(Region& region, Extent freed);
  void add_gap(Region& region, Extent gap);
  void remove_gap(Region& region, Extent gap);

  const uint32_t own_tag_;
  uint32_t next_stagger_ = 0;
  uint64_t filled_bins_ = 0;
  Relaxed<size_t> held_bytes_;
  Relaxed<size_t> block_bytes_;
  Relaxed<size_t> spare_bytes_;
  // A gap is listed by the links of its first page, whose word is its region. Those that have a
  // whole page come first.
  std::array<Ring<Region::Links>, kBins> bins_{};
};

}  // namespace symalloc
