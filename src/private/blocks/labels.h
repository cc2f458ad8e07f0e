// What a page's tag and detail (see Region) say about the blocks in it.
//
//                        tag                          detail
//   page of a slab       its shard and its class      its Slab, plus the page's index in the slab
//   page of an arena in  its shard, and the class of  two Edges: of the extent that starts in it,
//     which an extent      a block that starts in it    and of the one that ends in it
//     starts or ends
//   first page of a      0                            its bytes; but see Region::alone()
//     large block
//   any other page       0                            0
#pragma once

#include <cstddef>
#include <cstdint>

#include "src/base/assertion.h"
#include "src/base/bits.h"
#include "src/private/blocks/size_classes.h"
#include "src/private/pages/region.h"

namespace symalloc {

// Counts from 1.
using ShardId = uint32_t;
inline constexpr ShardId kMaxShards = ShardId{1} << 18;

// Laid out for free's fast path: xor with a shard's own tag leaves, for that shard's pages alone, a
// number below kTagsPerShard, and that is the byte offset of the class's stack.
inline constexpr uint32_t kTagClassStep = 32;
inline constexpr uint32_t kTagsPerShard = 4096;
static_assert(kSizeClassCount * kTagClassStep <= kTagsPerShard);

// Makes a draining slab look like another shard's to that path, so that its blocks pass the stacks.
inline constexpr uint32_t kDrainingTag = kMaxShards * kTagsPerShard;
// The same for a slab that has lodgers, whose size is not their page's class.
inline constexpr uint32_t kHostTag = 2 * kDrainingTag;

constexpr uint32_t make_tag(ShardId shard, SizeClass size_class) {
  return shard * kTagsPerShard + size_class * kTagClassStep;
}
constexpr ShardId shard_of_tag(uint32_t tag) { return tag / kTagsPerShard % kMaxShards; }
constexpr SizeClass class_of_tag(uint32_t tag) { return tag % kTagsPerShard / kTagClassStep; }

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

// A lodger is a block that takes a row of places in a slab of a smaller class. Each place but its
// last is joined to the next, by a bit in the word of its page's links.
class Joint {
 public:
  static constexpr size_t kLeastPlace = kPageSize / 64;

  Joint(Region& region, uintptr_t place)
      : word_(region.links(place).word), bit_(uintptr_t{1} << place % kPageSize / kLeastPlace) {}
  bool is_set() const { return (word_.get() & bit_) != 0; }
  void flip() { word_.set(word_.get() ^ bit_); }

 private:
  Relaxed<uintptr_t>& word_;
  uintptr_t bit_;
};

struct LargeBlock {
  Run run;
  bool alone = false;

  // An empty run unless a large block starts at the address.
  static LargeBlock at(Region& region, uintptr_t address) {
    if (!is_aligned(address, kPageSize) || region.tag(address).get() != 0) return {};
    if (const uintptr_t label = region.alone(address).get(); label != 0) {
      if (label % kChunkSize != address % kChunkSize) return {};
      return {{address, align_down(label, kChunkSize)}, true};
    }
    if (region.tables() == 0) return {};
    const size_t bytes = region.detail(address).get();
    return bytes == 0 ? LargeBlock{} : LargeBlock{{address, bytes}};
  }
  void label(Region& region) const {
    SYMALLOC_ASSERT(run.bytes != 0 && is_aligned(run.start | run.bytes, kPageSize));
    SYMALLOC_ASSERT(region.tag(run.start).get() == 0);
    alone ? region.alone(run.start).set(run.bytes + run.start % kChunkSize)
          : region.detail(run.start).set(run.bytes);
  }
  void unlabel(Region& region) const {
    SYMALLOC_ASSERT(at(region, run.start).run.bytes == run.bytes);
    (alone ? region.alone(run.start) : region.detail(run.start)).set(0);
  }
};

// The size of the block that starts at the address, or 0. Reads only the region, so it is safe for
// any address in it, whatever other threads are doing.
inline size_t size_of_block_at(Region& region, uintptr_t address) {
  const uint32_t tag = region.tag(address).get();
  const SizeClass size_class = class_of_tag(tag);
  const size_t size = block_size(size_class);
  if (size == 0) return LargeBlock::at(region, address).run.bytes;
  if (!is_small(size_class)) {
    const Edge start = Edge::start_in(region.detail(address).get());
    return start.offset_in_page() == address % kPageSize ? size : 0;
  }
  const auto index_in_slab = [&region](uintptr_t byte) {
    return region.detail(byte).get() % kMaxSlabPages.count();
  };
  const size_t offset = index_in_slab(address) * kPageSize + address % kPageSize;
  // That shows in the page's index, which adoption keeps.
  const auto is_in_slab = [&](uintptr_t byte) {
    return region.contains(byte) && class_of_tag(region.tag(byte).get()) == size_class &&
           index_in_slab(byte) == (offset + byte - address) / kPageSize;
  };
  if (offset % size != 0 || offset / size >= kMaxSlabBlocks || !is_in_slab(address + size - 1))
    return 0;
  const auto is_joined = [&](uintptr_t place) {
    return tag >= kHostTag && is_in_slab(place) && Joint(region, place).is_set();
  };
  size_t row = size;
  while (is_joined(address + row - size)) row += size;
  return is_joined(address - size) ? 0 : row;
}

// Ends the process over a free that would corrupt the heap.
[[noreturn]] void die_of_bad_free(const void* block);

}  // namespace symalloc
