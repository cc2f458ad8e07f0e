// Validates a slab heap for the thread that has claimed it.
#pragma once

#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>

#include "src/base/validation.h"
#include "src/private/blocks/slab_heap.h"

namespace symalloc {

class CacheValidator {
 public:
  // Its bits agree with its count, and its pages are held and carry its labels.
  static const char* validate_slab(const SlabHeap& heap, const Slab& slab) {
    if (const char* damage = validate_bits(slab)) return damage;
    const Run run = slab.run();
    Region& region = heap.host_.region_of(run.start);
    if (!region.free_pages().bits().all_clear(region.pages_of(run))) return "a slab has free pages";
    for (size_t index = 0; index < run.bytes / kPageSize; ++index) {
      const uintptr_t page = run.start + index * kPageSize;
      if (region.tag(page).get() != make_tag(heap.id(), slab.size_class()) ||
          region.detail(page).get() != address_of(&slab) + index) {
        return "a slab disagrees with the label of one of its pages";
      }
    }
    return nullptr;
  }

  // Every slab that is on a list, and the counters. A full slab is on none.
  static const char* validate(const SlabHeap& heap) {
    Usages listed{};
    if (const char* damage = validate_shelf(heap, listed)) return damage;
    size_t slab_bytes = 0;
    for (SizeClass size_class = 1; size_class < kSizeClassCount; ++size_class) {
      if (const char* damage = validate_class(heap, size_class, listed[size_class])) return damage;
      slab_bytes += heap.usage(size_class).slab_bytes;
    }
    if (slab_bytes != heap.slab_bytes()) return "a heap's classes do not add up to its bytes";
    return for_each_slab(heap.descriptors_.pages_with_room_, [](const Slab& page) {
      return page.is_full() || page.is_free(0) ? "a page of descriptors is listed wrongly"
                                               : validate_bits(page);
    });
  }

  static const char* validate_now_and_then(const SlabHeap& heap) {
    return validate_at_a_pace(steps_for(heap), [&] { return validate(heap); });
  }

  // A small block that is out of its slab. The slab is read only if it is this heap's, as another
  // may have adopted it.
  static const char* validate_taken(const SlabHeap& heap, void* block, SizeClass size_class) {
    const uintptr_t address = address_of(block);
    Region& region = heap.host_.region_of(address);
    const uint32_t tag = region.tag(address).get();
    if (class_of_tag(tag) != size_class || size_of_block_at(region, address) == 0) {
      return "a block is not of the class that it is kept as";
    }
    if (heap_of_tag(tag) != heap.id()) return nullptr;
    const Slab& slab = Slab::of_detail(region.detail(address).get());
    return slab.is_free(slab.index_of(address)) ? "a block is both taken and free" : nullptr;
  }

  static size_t steps_for(const SlabHeap& heap) {
    return kSizeClassCount + heap.slab_bytes() / kPageSize;
  }

 private:
  using Usages = std::array<SlabHeap::ClassUsage, kSizeClassCount>;

  // With every link checked both ways, the walk cannot enter a loop that misses the front.
  template <typename Validate>
  static const char* for_each_slab(const SlabList& list, Validate validate_one) {
    for (const Slab* slab = list.front(); slab != nullptr; slab = list.after(*slab)) {
      if (slab->next_->previous_ != slab) return "a list of slabs is broken";
      if (const char* damage = validate_one(*slab)) return damage;
    }
    return nullptr;
  }

  static const char* validate_bits(const Slab& slab) {
    size_t free_blocks = 0;
    for (size_t word = 0; word < slab.free_bits_.size(); ++word) {
      const uint64_t blocks = low_bits(subtract_or_zero(slab.capacity(), word * Slab::kWordBits));
      if ((slab.free_bits_[word] & ~blocks) != 0) return "a slab has a free block past its end";
      free_blocks += static_cast<size_t>(std::popcount(slab.free_bits_[word]));
    }
    return free_blocks == slab.free_count() ? nullptr : "a slab miscounts its free blocks";
  }

  static const char* validate_shelf(const SlabHeap& heap, Usages& listed) {
    size_t bytes = 0;
    const char* damage = for_each_slab(heap.empty_, [&](const Slab& slab) {
      if (!slab.is_empty()) return "a slab on the shelf is not empty";
      bytes += slab.run().bytes;
      listed[slab.size_class()].slab_bytes += slab.run().bytes;
      return validate_slab(heap, slab);
    });
    if (damage != nullptr) return damage;
    return bytes == heap.empty_bytes() ? nullptr : "a heap miscounts its empty slabs";
  }

  static const char* validate_class(const SlabHeap& heap, SizeClass size_class,
                                    SlabHeap::ClassUsage listed) {
    const char* damage = for_each_slab(heap.classes_[size_class].partial, [&](const Slab& slab) {
      if (slab.size_class() != size_class || slab.is_full() || slab.is_empty()) {
        return "a slab is on the wrong list";
      }
      listed.slab_bytes += slab.run().bytes;
      listed.blocks_out += slab.capacity() - slab.free_count();
      return validate_slab(heap, slab);
    });
    if (damage != nullptr) return damage;
    // What is not listed must be slabs that are full.
    const SlabHeap::ClassUsage all = heap.usage(size_class);
    const size_t full_bytes = all.slab_bytes - listed.slab_bytes;
    const size_t full_blocks = all.blocks_out - listed.blocks_out;
    const bool adds_up = all.slab_bytes >= listed.slab_bytes &&
                         full_blocks <= full_bytes / block_size(size_class) &&
                         (full_blocks == 0) == (full_bytes == 0);
    return adds_up ? nullptr : "a heap's counters disagree with its slabs";
  }
};

}  // namespace symalloc
