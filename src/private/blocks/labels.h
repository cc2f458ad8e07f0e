// What a page's tag and detail (see Region) say about the blocks in it.
//
//                        tag                          detail
//   page of a slab       its shard and its class      its Slab, plus the page's index in the slab
//   page of an arena in  its shard, and the class of  two Edges: of the extent that starts in it,
//     which an extent      a block that starts in it    and of the one that ends in it
//     starts or ends
//   first page of a      0                            its LargeBlock; but see Region::alone()
//     large block
//   any other page       0                            0
#pragma once

#include <algorithm>
#include <bit>
#include <cstddef>
#include <cstdint>

#include "src/base/assertion.h"
#include "src/base/bits.h"
#include "src/private/blocks/size_classes.h"
#include "src/private/pages/page_map.h"
#include "src/private/tuning.h"

namespace symalloc {

// Threads' shards count from 1 to below kMaxShards. As many ids after those are for user heaps.
using ShardId = uint32_t;
inline constexpr ShardId kMaxShards = ShardId{1} << 17;
inline constexpr ShardId kShardIds = 2 * kMaxShards;

// Laid out for free's fast path: xor with a shard's own tag leaves, for that shard's pages alone, a
// number below kTagsPerShard, and that is the byte offset of the class's stack.
inline constexpr uint32_t kTagClassStep = 32;
inline constexpr uint32_t kTagsPerShard = 4096;
static_assert(kSizeClassCount * kTagClassStep <= kTagsPerShard);

// Makes a draining slab look like another shard's to that path, so that its blocks pass the stacks.
inline constexpr uint32_t kDrainingTag = kShardIds * kTagsPerShard;
// The same for a slab that has lodgers, whose size is not their page's class. Nor is that of a
// borrowed medium block, whose tag has this and how many classes smaller it is to the program.
inline constexpr uint32_t kHostTag = 2 * kDrainingTag;
// In every tag of a user heap. No thread's cache takes its blocks, which a reset could not recall.
inline constexpr uint32_t kUserHeapTag = kMaxShards * kTagsPerShard;

constexpr uint32_t make_tag(ShardId shard, SizeClass size_class) {
  return shard * kTagsPerShard + size_class * kTagClassStep;
}
constexpr ShardId shard_of_tag(uint32_t tag) { return tag / kTagsPerShard % kShardIds; }
constexpr SizeClass class_of_tag(uint32_t tag) { return tag % kTagsPerShard / kTagClassStep; }

constexpr uint32_t borrowed_tag(uint32_t tag, SizeClass wanted) {
  SYMALLOC_ASSERT(class_of_tag(tag) - wanted - 1 < kTagClassStep - 1);
  return tag | kHostTag | (class_of_tag(tag) - wanted);
}
constexpr SizeClass classes_borrowed(uint32_t tag) { return tag % kTagClassStep; }
constexpr size_t bytes_borrowed(uint32_t tag) {
  return block_size(class_of_tag(tag)) - block_size(class_of_tag(tag) - classes_borrowed(tag));
}

// One end of a medium block, or of a gap between such blocks. All zero, there is none.
class Edge {
 public:
  // `byte` is the extent's first, or its last.
  Edge(uintptr_t byte, size_t extent_bytes, bool is_gap)
      : bits_(static_cast<uint32_t>(extent_bytes / kGranule << 4 | byte / kGranule % 8 << 1 |
                                    (is_gap ? 1 : 0))) {}
  static Edge start_in(uintptr_t detail) { return Edge(detail & low_bits(32)); }
  static Edge end_in(uintptr_t detail) { return Edge(detail >> 32); }
  uintptr_t as_start() const { return bits_; }
  uintptr_t as_end() const { return uintptr_t{bits_} << 32; }

  size_t offset_in_page() const { return (bits_ >> 1) % 8 * kGranule; }  // Of its granule.
  size_t extent_bytes() const { return (bits_ >> 4) * kGranule; }
  bool is_gap() const { return (bits_ & 1) != 0; }

 private:
  explicit Edge(uintptr_t bits) : bits_(static_cast<uint32_t>(bits)) {}
  uint32_t bits_;
};

// A lodger is a block that takes a row of places in a slab of a smaller class. Each place is one or
// more "cells", and bits in the word of a page's links join each cell that starts there to the one
// before it and the one after. So a block is measured from its own pages alone: any other may
// change hands meanwhile.
class Joints {
 public:
  // A page of such places is a word of its slab's bitmap, past which no row goes.
  static constexpr size_t kLeastPlace = kPageSize / 64;

  Joints(Region& region, size_t place)
      : region_(region), cell_(place >> subtract_or_zero(bit_width(place - 1), 7)) {}

  // Whether the cells that hold such a block tell its class.
  bool can_show(SizeClass size_class) const {
    return divide_up(block_size(size_class), cell_) * cell_ < block_size(size_class + 1);
  }

  // Joins a block's cells, or parts them again.
  void flip(uintptr_t block, size_t size) const {
    for (uintptr_t cell = block, next = 0; cell < block + size; cell = next) {
      const uintptr_t end = std::min(block + size, align_up(cell + 1, kPageSize));
      const size_t cells = divide_up(end - cell, cell_);
      next = cell + cells * cell_;
      const uint64_t bits =
          low_bits(cells + (next < block + size ? 1 : 0)) & ~low_bits(cell == block ? 1 : 0);
      word_of(cell).set(word_of(cell).get() ^ bits << index_of(cell));
    }
  }

  // Of the cells that are joined from a place on, or 0 if they began before it.
  size_t bytes_from(uintptr_t place) const {
    if ((word_of(place).get() >> index_of(place) & 1) != 0) return 0;
    uintptr_t cell = place;
    for (uintptr_t page = 0; page != cell / kPageSize && region_.describes(cell);) {
      page = cell / kPageSize;
      cell +=
          cell_ * static_cast<size_t>(std::countr_one(word_of(cell).get() >> index_of(cell) >> 1));
    }
    return cell + cell_ - place;
  }

 private:
  Relaxed<uintptr_t>& word_of(uintptr_t cell) const { return region_.links(cell).word; }
  size_t index_of(uintptr_t cell) const { return cell % kPageSize / cell_; }

  Region& region_;
  size_t cell_;  // From 65 to 128 bytes, unless the place is smaller.
};

// Who may free a large block: the process's heap, a user heap, or whoever counts it towards one.
enum class Holder : uint8_t { kProcess, kUserHeap, kAccount };

struct LargeBlock {
  Run run;
  bool alone = false;
  bool is_creeping = false;  // realloc has moved it for a little more.
  Holder holder = Holder::kProcess;
  uint16_t stagger = 0;  // How far into the run it starts: some granules, for the process's only.

  uintptr_t start() const { return run.start + stagger; }
  size_t size() const { return run.bytes - stagger; }

  // These two have an empty run unless a large block starts there.
  static LargeBlock at(Region& region, uintptr_t address) {
    const LargeBlock block = starting_in(region, align_down(address, kPageSize));
    return block.start() == address ? block : LargeBlock{};
  }
  static LargeBlock starting_in(Region& region, uintptr_t page) {
    if (region.tag_or_zero(page) != 0) return {};
    uintptr_t label = region.alone(page).get();
    const bool is_alone = label != 0;
    if (!is_alone && region.describes(page)) label = region.detail(page).get();
    if (label == 0 || (is_alone && (label ^ page) % kChunkSize >= kPageSize)) return {};
    return {{page, align_down(label, is_alone ? kChunkSize : kPageSize)},
            is_alone,
            (label & 1) != 0,
            static_cast<Holder>(label % kGranule / 2),
            static_cast<uint16_t>(align_down(label % kPageSize, kGranule))};
  }
  void label(Region& region) const {
    SYMALLOC_ASSERT(run.bytes != 0 && is_aligned(run.start | run.bytes, kPageSize));
    SYMALLOC_ASSERT(alone || region.tag(run.start).get() == 0);
    SYMALLOC_ASSERT(stagger < kPageSize && (stagger == 0 || holder == Holder::kProcess));
    const uintptr_t label =
        run.bytes + stagger + 2 * static_cast<size_t>(holder) + (is_creeping ? 1 : 0);
    alone ? region.alone(run.start).set(label + run.start % kChunkSize)
          : region.detail(run.start).set(label);
  }
  void unlabel(Region& region) const {
    SYMALLOC_ASSERT(at(region, start()).run.bytes == run.bytes);
    (alone ? region.alone(run.start) : region.detail(run.start)).set(0);
  }
};

inline size_t offset_in_slab(Region& region, uintptr_t address) {
  return region.detail(address).get() % kMaxSlabPages.count() * kPageSize + address % kPageSize;
}

// Whether a block of its page's class can start at the address.
inline bool is_block_start(Region& region, uintptr_t address, SizeClass size_class) {
  if (is_small(size_class)) {
    return (offset_in_slab(region, address) * kSizeClasses[size_class].reciprocal &
            kInteriorBits) == 0;
  }
  return Edge::start_in(region.detail(address).get()).offset_in_page() == address % kPageSize;
}

// The size of the block that starts at the address, or 0. Reads only the region, so it is safe for
// any address in it, whatever other threads are doing.
inline size_t size_of_block_at(Region& region, uintptr_t address) {
  const uint32_t tag = region.tag_or_zero(address);
  const SizeClass size_class = class_of_tag(tag);
  const size_t size = block_size(size_class);
  if (size == 0) return LargeBlock::at(region, address).size();
  if (!is_block_start(region, address, size_class)) return 0;
  if (!is_small(size_class)) return size - bytes_borrowed(tag);
  // A page of the same slab shows in its index, which adoption keeps.
  const size_t offset = offset_in_slab(region, address);
  const uintptr_t last = address + size - 1;
  if (offset >= size * kMaxSlabBlocks || class_of_tag(region.tag_or_zero(last)) != size_class ||
      offset_in_slab(region, last) != offset + size - 1) {
    return 0;
  }
  if (tag < kHostTag) return size;
  const size_t joined = Joints(region, size).bytes_from(address);
  return joined == 0 ? 0 : std::max(size, block_size(size_class_of(joined + 1) - 1));
}

// The same for a live block that has this tag, and faster.
inline size_t size_of_tagged_block(const PageMap& map, const void* block, uint32_t tag) {
  if (tag < kHostTag) return block_size(class_of_tag(tag));
  return size_of_block_at(map.region_holding(address_of(block)), address_of(block));
}

}  // namespace symalloc
