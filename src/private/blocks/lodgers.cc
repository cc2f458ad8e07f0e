// The part of Shard that puts blocks in the free room of smaller classes' slabs.
#include <algorithm>

#include "src/private/blocks/misuse.h"
#include "src/private/blocks/shard.h"
#include "src/private/tuning.h"

namespace symalloc {

void* Shard::take_lodger(SizeClass size_class) {
  const size_t bytes = block_size(size_class);
  // A longer row would have an empty page in it.
  if (bytes >= 2 * kPageSize || (unlodged_classes_ >> size_class & 1) != 0) return nullptr;
  if (is_small(size_class) ? has_earned_slab() : spend_earned_slab()) return nullptr;
  const SizeClass first =
      size_class_of(std::max(Joints::kLeastPlace, divide_up(bytes, Slab::kLongestRow)));
  const SizeClass end = std::min(size_class, kFirstMediumClass);
  for (size_t tries = 0; tries < tuning::kHostsTried && first < end; ++tries, ++host_class_) {
    if (host_class_ < first || host_class_ >= end) host_class_ = static_cast<uint8_t>(first);
    ClassSlabs& slabs = classes_[host_class_];
    Slab* slab = slabs.draining.front();
    if (slab == nullptr) continue;
    const size_t place = block_size(host_class_);
    const size_t places = divide_up(bytes, place);
    const Joints joints(slab->checked().region(), place);
    if (!joints.can_show(size_class)) continue;
    // Few hosts have room for more than one lodger, and the next one is cold.
    __builtin_prefetch(slab->next);
    __builtin_prefetch(pointer_to(address_of(slab->next) + kCacheLine));
    const uintptr_t row = slab->take_row(places);
    if (row == 0) {
      slabs.draining.rotate();
      continue;
    }
    if (slab->is_full()) slabs.draining.remove(*slab);
    if (++slab->lodgers == 1) label(*slab);
    slabs.blocks_out.increase(places);
    joints.flip(row, bytes);
    return pointer_to(row);
  }
  unlodged_classes_ |= uint64_t{1} << size_class;
  return nullptr;
}

// A lodger's, or the one place of a block beside it.
void Shard::put_back_row(Slab& slab, uintptr_t block) {
  const size_t size = size_of_block_at(slab.region(), block);
  const size_t place = block_size(slab.size_class());
  const bool was_full = slab.is_full();
  if (size == 0) die_of_bad_free(&slab.region(), block);
  Run row{block, 0};
  for (; row.bytes < size; row.bytes += place) {
    if (!slab.put_back(row.end())) die_of_bad_free(&slab.region(), block);
    classes_[slab.size_class()].blocks_out.decrease(1);
  }
  if (size != place || !slab.is_draining) bytes_freed_in_hosts_ += row.bytes;
  if (size != place) {
    Joints(slab.region(), place).flip(block, size);
    if (--slab.lodgers == 0) label(slab);
  }
  if (slab.is_due()) relist(slab, was_full, row);
}

}  // namespace symalloc
