#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <span>
#include <utility>

#include "src/base/relaxed.h"
#include "src/private/blocks/arena.h"
#include "src/private/blocks/labels.h"
#include "src/private/blocks/ring.h"
#include "src/private/blocks/size_classes.h"
#include "src/private/blocks/slab.h"

namespace symalloc {

// The part of a heap that one thread works on at a time: slabs of small blocks, and an arena that
// has the medium blocks and every free page. It never asks for pages or gives any away; its user
// does both through arena().
//
// A slab with no free block is on no list, and an empty one goes back into the arena. When a class
// has much more room than it needs, its sparse slabs "drain": they are used last, their blocks pass
// the threads' stacks, and their pages go to the arena as they empty.
class Shard {
 public:
  explicit Shard(ShardId id) : id_(id), arena_(id) {}
  ShardId id() const { return id_; }
  Arena& arena() { return arena_; }
  const Arena& arena() const { return arena_; }

  // If it is likely to come to hold that much, its slabs grow faster.
  void expect(size_t bytes) {
    expected_slab_ = static_cast<uint8_t>(
        std::min(bytes / tuning::kShardPerExpectedSlab, kMaxSlabPages.bytes()) / kPageSize);
  }

  // Writes from 1 to `wanted` blocks to `out` and returns how many, or 0 if it needs pages. The
  // alignment is for a medium block, of which it takes one.
  size_t take(SizeClass size_class, void** out, size_t wanted, size_t alignment = 1);
  // For a small class. No bit is set if it needs pages.
  BlockWord take_word(SizeClass size_class, bool may_take_slab);
  bool has_slab_with_room(SizeClass size_class) const {
    return is_small(size_class) && classes_[size_class].next_to_use() != nullptr;
  }
  // Null if it finds no room for one. It has only the alignment that every block has.
  void* take_lodger(SizeClass size_class);
  // False if it has earned none. While it has, it asks for pages rather than use a host's room.
  bool spend_earned_slab() {
    if (!has_earned_slab()) return false;
    bytes_freed_in_hosts_ = 0;
    return true;
  }
  bool is_short_of_pages(SizeClass small_class) const {
    return classes_[small_class].next_to_use() == nullptr &&
           arena_.spare_bytes() < tuning::kSlabBytes;
  }
  struct Need {
    Pages least;
    Pages most;
  };
  Need pages_needed(SizeClass size_class, size_t alignment = 1) const;

  // Frees blocks from the front, for as long as they are this shard's and in the region. Returns
  // how many.
  size_t put_back(Region& region, std::span<void* const> blocks);
  // Whether the address has the tag of one of its medium blocks.
  bool has_medium(Region& region, uintptr_t block) const {
    const uint32_t tag = region.tag(block).get();
    return shard_of_tag(tag) == id_ && !is_small(class_of_tag(tag));
  }
  // For an address that has a tag. False if it is no block's, or that of one which is free here.
  bool has_out(Region& region, uintptr_t block) const;

  // Takes over one of the donor's slabs that has room. The caller has both shards to itself.
  bool adopt_slab(Shard& donor, SizeClass size_class);
  // Sets every slab draining that has an empty page.
  void drain_slabs();

  // A bit for each class: that has a slab with room; in which one has begun to drain since the
  // last call.
  uint64_t classes_with_room() const;
  uint64_t take_draining_classes() { return std::exchange(draining_classes_, 0); }

  // Any thread may ask the rest.
  struct ClassUsage {
    size_t slab_bytes;
    size_t blocks_out;  // With the program, in a thread's cache, or in an inbox.
  };
  ClassUsage usage(SizeClass small_class) const {
    const ClassSlabs& slabs = classes_[small_class];
    return {Pages(slabs.pages.get()).bytes(), slabs.blocks_out.get()};
  }
  size_t descriptor_bytes() const { return descriptor_bytes_.get(); }
  // In slabs and medium blocks.
  size_t used_bytes() const { return slab_bytes_.get() + arena_.block_bytes(); }

 private:
  friend class ShardValidator;

  struct ClassSlabs {
    Ring<Slab> partial;
    Ring<Slab> draining;
    Relaxed<size_t> blocks_out;
    Relaxed<uint32_t> pages;
    uint32_t peak_pages = 0;

    Ring<Slab>& list_of(const Slab& slab) { return slab.is_draining ? draining : partial; }
    Slab* next_to_use() const { return partial.front() ? partial.front() : draining.front(); }
  };

  bool ready_slab(SizeClass size_class);
  size_t put_back_neighbours(Region& region, std::span<void* const> blocks);
  size_t put_back_scattered(Region& region, std::span<void* const> blocks);
  void put_back_row(Slab& slab, uintptr_t block);
  // Blocks in hosts pass the stacks, so a class in which they come and go needs a slab after all.
  bool has_earned_slab() const { return bytes_freed_in_hosts_ >= tuning::kHostBytesPerSlab; }
  void relist(Slab& slab, bool was_full, Run freed);
  bool has_room_to_spare(SizeClass size_class) const;
  void start_draining(Slab& slab);
  void set_draining(Slab& slab, bool is_draining);
  void give_up_empty_pages(Slab& slab, Run part);
  void return_pages(Slab& slab, uint32_t pages);

  Need slab_pages(SizeClass size_class) const;
  bool create_slab(SizeClass size_class);
  void enrol(Slab& slab);
  void label(Slab& slab);
  void count_out(SizeClass size_class, Pages pages);
  void* allocate_descriptor();
  void free_descriptor(Slab& descriptor);

  const ShardId id_;
  bool may_have_empty_pages_ = false;  // Since drain_slabs().
  uint8_t expected_slab_ = 0;          // In pages.
  uint8_t host_class_ = 0;             // Where the last lodger went.
  uint64_t unlodged_classes_ = 0;      // That found no row, with none freed since.
  size_t bytes_freed_in_hosts_ = 0;
  uint64_t draining_classes_ = 0;
  Relaxed<size_t> slab_bytes_;
  Relaxed<size_t> descriptor_bytes_;
  Ring<Slab> descriptor_pages_;  // Those with room.
  Arena arena_;
  std::array<ClassSlabs, kFirstMediumClass> classes_{};
  static_assert(size_class_of(2 * kPageSize) < 64);
};

}  // namespace symalloc
