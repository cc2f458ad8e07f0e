// Best-fit placement of blocks at offsets, in O(log n).
//
// Where a block goes depends only on which blocks are live. So PEs that make the same calls get the
// same offsets without talking, and releasing a block exactly undoes its allocation. The records
// are in private memory, out of reach of a stray put.
#pragma once

#include <cstddef>
#include <cstdint>
#include <map>
#include <optional>
#include <set>
#include <utility>

#include "src/base/assertion.h"
#include "src/symmetric/heap/node_cache.h"
#include "src/symmetric/heap/range.h"

namespace symalloc::symmetric {

class RangeAllocator {
 public:
  static constexpr size_t kGranule = alignof(std::max_align_t);

  struct Block {
    size_t size;     // As asked for.
    size_t granule;  // The block starts and ends at multiples of this.
  };
  using Blocks =
      std::map<size_t, Block, std::less<>, NodeCache::Allocator<std::pair<const size_t, Block>>>;
  using Handle = Blocks::iterator;

  // Bytes that were taken or given back, and the gap that holds them when they are free.
  struct Change {
    Range bytes;
    Range gap;
  };

  explicit RangeAllocator(size_t capacity) : capacity_(capacity) {
    SYMALLOC_ASSERT(is_power_of_two(capacity));
  }

  // Empty if there is no room.
  std::optional<std::pair<Handle, Change>> allocate(size_t size, size_t alignment, size_t granule);
  Change release(Handle block);

  // Memory for a block's record and a gap's: enough for one allocation, or a resize and its
  // undoing.
  [[nodiscard]] bool reserve_records() { return nodes_.reserve(2); }

  // In place. resize() needs a yes from this and from reserve_records().
  bool can_resize(Handle block, size_t size);
  Change resize(Handle block, size_t size);

  std::optional<Handle> find(size_t offset);
  bool is_in_a_block(size_t offset) const;

  size_t top() const { return top_; }  // The end of the last block.
  size_t live_bytes() const { return live_bytes_; }
  size_t largest_gap() const { return gaps_.empty() ? 0 : gaps_.rbegin()->first; }
  size_t metadata_bytes() const { return (blocks_.size() + gaps_.size()) * NodeCache::kNodeBytes; }

 private:
  friend class HeapValidator;

  using Gap = std::pair<size_t, size_t>;  // Size and offset.

  static size_t end_of(Blocks::const_iterator block);
  size_t limit_of(Handle block);
  Range best_gap(size_t length, size_t alignment) const;
  void add_gap(Range gap);
  void remove_gap(Range gap);

  size_t capacity_;
  size_t top_ = 0;
  size_t live_bytes_ = 0;
  NodeCache nodes_;
  Blocks blocks_{Blocks::allocator_type(&nodes_)};
  // Exactly the spaces between blocks and before the first. The one from top_ on is left out.
  std::set<Gap, std::less<>, NodeCache::Allocator<Gap>> gaps_{NodeCache::Allocator<Gap>(&nodes_)};
};

}  // namespace symalloc::symmetric
