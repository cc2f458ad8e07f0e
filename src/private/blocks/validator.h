// Validates a shard, for the thread that has it to itself.
#pragma once

#include <bit>
#include <cstddef>
#include <cstdint>

#include "src/base/validation.h"
#include "src/private/blocks/shard.h"

namespace symalloc {

class ShardValidator {
 public:
  // Its bits agree with its counts, and the pages that it holds carry its labels.
  static const char* validate_slab(const Shard& shard, const Slab& slab) {
    if (const char* damage = validate_bits(slab)) return damage;
    Region& region = slab.region();
    const uint32_t tag = slab.tag_in(shard.id());
    for (size_t index = 0; index < slab.run().pages().count(); ++index) {
      if (!slab.holds_page(index)) continue;
      const uintptr_t page = slab.run().start + index * kPageSize;
      if (!region.free_pages().bits().all_clear(region.pages_of({page, kPageSize}))) {
        return "a slab has free pages";
      }
      if (region.tag(page).get() != tag || region.detail(page).get() != address_of(&slab) + index) {
        return "a slab disagrees with the label of one of its pages";
      }
    }
    return nullptr;
  }

  // Every gap, every slab that is on a list, and the counters. A full slab is on none.
  static const char* validate(const Shard& shard) {
    if (const char* damage = validate_arena(shard.arena())) return damage;
    size_t slab_bytes = 0;
    for (SizeClass size_class = 1; size_class < kFirstMediumClass; ++size_class) {
      if (const char* damage = validate_class(shard, size_class)) return damage;
      slab_bytes += shard.usage(size_class).slab_bytes;
    }
    if (slab_bytes != shard.slab_bytes_.get())
      return "a shard's classes do not add up to its bytes";
    return for_each(shard.descriptor_pages_, [](const Slab& page) {
      return page.is_full() || page.is_free(0) ? "a page of descriptors is listed wrongly"
                                               : validate_bits(page);
    });
  }

  static size_t steps_for(const Shard& shard) {
    return kSizeClassCount + (shard.used_bytes() + shard.arena().held_bytes()) / kPageSize;
  }

  static const char* validate_now_and_then(const Shard& shard) {
    return validate_at_a_pace(steps_for(shard), [&] { return validate(shard); });
  }

  // A block that is out of its slab or arena. A slab is read only if it is this shard's, as
  // another may have adopted it.
  static const char* validate_taken(const Shard& shard, Region& region, void* block,
                                    SizeClass size_class) {
    const uintptr_t address = address_of(block);
    const uint32_t tag = region.tag(address).get();
    if (class_of_tag(tag) != size_class || size_of_block_at(region, address) == 0) {
      return "a block is not of the class that it is kept as";
    }
    if (shard_of_tag(tag) != shard.id() || !is_small(size_class)) return nullptr;
    const Slab& slab = Slab::of_detail(region.detail(address).get());
    return slab.is_free(slab.index_of(address)) ? "a block is both taken and free" : nullptr;
  }

 private:
  // With every link checked both ways, the walk cannot enter a loop that misses the front.
  template <typename Node, typename Validate>
  static const char* for_each(const Ring<Node>& ring, Validate validate_one) {
    for (const Node* node = ring.front(); node != nullptr; node = ring.after(*node)) {
      if (node->next->previous != node) return "a list is broken";
      if (const char* damage = validate_one(*node)) return damage;
    }
    return nullptr;
  }

  static const char* validate_bits(const Slab& slab) {
    size_t free_blocks = 0;
    for (size_t word = 0; word < slab.free_bits_.size(); ++word) {
      const uint64_t blocks = low_bits(subtract_or_zero(slab.capacity_, word * Slab::kWordBits));
      if ((slab.free_bits_[word] & ~blocks) != 0) return "a slab has a free block past its end";
      free_blocks += static_cast<size_t>(std::popcount(slab.free_bits_[word]));
    }
    return free_blocks == slab.free_count() ? nullptr : "a slab miscounts its free blocks";
  }

  static const char* validate_arena(const Arena& arena) {
    size_t spare_bytes = 0;
    size_t gap_bytes = 0;
    for (size_t bin = 0; bin < Arena::kBins; ++bin) {
      if ((arena.bins_[bin].front() != nullptr) != ((arena.filled_bins_ >> bin & 1) != 0)) {
        return "an arena is wrong about which bins have gaps";
      }
      const char* damage = for_each(arena.bins_[bin], [&](const Region::Links& links) {
        Region& region = *pointer_to<Region>(links.word.get());
        const Arena::Extent gap = Arena::starting_in(region, region.page_with(links));
        if (!gap.is_gap || Arena::bin_of(gap.bytes()) != bin) return "a gap is on the wrong list";
        spare_bytes += gap.whole_pages().bytes;
        gap_bytes += gap.bytes();
        const Arena::Extent from_end = Arena::ending_in(region, gap.end - 1);
        const bool agree = from_end.is_gap && from_end.start == gap.start &&
                           arena.holds_page(region, gap.start) &&
                           arena.holds_page(region, gap.end - 1);
        return agree ? static_cast<const char*>(nullptr) : "the ends of a gap disagree";
      });
      if (damage != nullptr) return damage;
    }
    const bool adds_up =
        spare_bytes == arena.spare_bytes() && gap_bytes + arena.block_bytes() <= arena.held_bytes();
    return adds_up ? nullptr : "an arena's counters disagree with its gaps";
  }

  static const char* validate_class(const Shard& shard, SizeClass size_class) {
    Shard::ClassUsage listed{};
    for (const bool is_draining : {false, true}) {
      const Shard::ClassSlabs& slabs = shard.classes_[size_class];
      const char* damage =
          for_each(is_draining ? slabs.draining : slabs.partial, [&](const Slab& slab) {
            if (slab.size_class() != size_class || slab.is_full() || slab.is_empty() ||
                slab.is_draining != is_draining) {
              return "a slab is on the wrong list";
            }
            if (is_draining && slab.is_always_due() && slab.has_empty_page()) {
              return "a draining slab keeps an empty page";
            }
            listed.slab_bytes += slab.held_pages().bytes();
            listed.blocks_out += slab.blocks_out();
            return validate_slab(shard, slab);
          });
      if (damage != nullptr) return damage;
    }
    // What is not listed must be slabs that are full.
    const Shard::ClassUsage all = shard.usage(size_class);
    const size_t full_bytes = all.slab_bytes - listed.slab_bytes;
    const size_t full_blocks = all.blocks_out - listed.blocks_out;
    const bool adds_up = all.slab_bytes >= listed.slab_bytes &&
                         full_blocks <= full_bytes / block_size(size_class) &&
                         (full_blocks == 0) == (full_bytes == 0);
    return adds_up ? nullptr : "a shard's counters disagree with its slabs";
  }
};

}  // namespace symalloc
