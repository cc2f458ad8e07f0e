// A heap's own slabs. What passes between heaps is in slab_exchange.cc.
#include "src/private/blocks/slab_heap.h"

#include <algorithm>
#include <cstdlib>
#include <new>

#include "src/base/assertion.h"
#include "src/base/output.h"
#include "src/private/blocks/validator.h"

namespace symalloc {
namespace {

// A slab that is not full-grown may leave one part in this many unused.
constexpr size_t kWasteParts = 16;

constexpr int kEmptySlabsTried = 16;

// A slab grows with its class, so a thread that holds a few blocks holds a few pages. Larger blocks
// are fewer and their numbers swing more, so their slabs stay small for longer.
size_t next_slab_bytes(SizeClass size_class, size_t class_bytes) {
  const size_t size = block_size(size_class);
  const size_t most = kSizeClasses[size_class].slab_pages * kPageSize;
  const size_t share = class_bytes / (size <= kKiB ? 8 : 64);
  if (share >= most) return most;
  size_t bytes = align_up(std::max(share, size), kPageSize);
  while (class_bytes != 0 && !wastes_little(bytes, size, kWasteParts)) bytes += kPageSize;
  return bytes;
}

}  // namespace

void die_of_bad_free(const void* block) {
  Message() << "double or invalid free at or near " << block << "; SYMALLOC_CHECK=1 finds where";
  std::abort();
}

size_t SlabHeap::take(SizeClass size_class, void** out, size_t wanted) {
  SYMALLOC_ASSERT(is_claimed());
  SYMALLOC_ASSERT(wanted != 0 && size_class != 0 && size_class < kSizeClassCount);
  ClassSlabs& slabs = classes_[size_class];
  if (slabs.partial.front() == nullptr && !reuse_empty_slab(size_class) &&
      !adopt_slabs(size_class) && !create_slab(size_class)) {
    return 0;
  }
  size_t count = 0;
  for (Slab* slab = slabs.partial.front(); slab != nullptr && count < wanted;
       slab = slabs.partial.front()) {
    SYMALLOC_ASSERT(slab->size_class() == size_class && !slab->is_full());
    SYMALLOC_VALIDATE(CacheValidator::validate_slab(*this, *slab));
    count += slab->take(out + count, wanted - count);
    if (slab->is_full()) slabs.partial.remove(*slab);
  }
  slabs.blocks_out.increase(count);
  return count;
}

size_t SlabHeap::put_back(std::span<void* const> blocks) {
  SYMALLOC_ASSERT(is_claimed());
  // Programs often free together what they allocated together. Looking for that only now and then
  // keeps the branch predictable for those that do not.
  constexpr size_t kLook = 8;
  constexpr size_t kBetweenLooks = 32;
  size_t scattered = 0;
  while (!blocks.empty()) {
    const size_t neighbours = blocks.size() >= kLook ? put_back_neighbours(blocks) : 0;
    blocks = blocks.subspan(neighbours);
    if (neighbours >= kLook / 2) continue;
    const size_t count = put_back_scattered(blocks.first(std::min(blocks.size(), kBetweenLooks)));
    blocks = blocks.subspan(count);
    scattered += count;
  }
  return scattered;
}

// These two free some of the blocks from the front, and return how many.

size_t SlabHeap::put_back_neighbours(std::span<void* const> blocks) {
  const uintptr_t address = address_of(blocks[0]);
  Region& region = host_.region_of(address);
  if (heap_of_tag(region.tag(address).get()) != id_) return 0;
  Slab& slab = Slab::of_detail(region.detail(address).get());
  const bool was_full = slab.is_full();
  const size_t count = slab.put_back_neighbours(blocks);
  if (count == 0) die_of_bad_free(blocks[0]);
  classes_[slab.size_class()].blocks_out.decrease(count);
  relist(slab, was_full);
  return count;
}

size_t SlabHeap::put_back_scattered(std::span<void* const> blocks) {
  if (blocks.empty()) return 0;
  Region& region = host_.region_of(address_of(blocks[0]));
  // Copied, or each would be loaded again after every atomic.
  const Run range = region.range();
  const Region::Detail* const details = &region.detail(range.start);
  const HeapId id = id_;
  size_t count = 0;
  do {
    void* const block = blocks[count];
    const size_t offset = address_of(block) - range.start;
    if (offset >= range.bytes) [[unlikely]]
      break;
    // A tag that names this heap changes only under our claim.
    const uint32_t tag = region.tags()[offset / kPageSize].get();
    if (heap_of_tag(tag) != id) [[unlikely]] {
      if (tag == 0) die_of_bad_free(block);
      forward(block, *host_.heap(heap_of_tag(tag)));
      return count + 1;
    }
    Slab& slab = Slab::of_detail(details[offset / kPageSize].get());
    SYMALLOC_ASSERT(slab.size_class() == class_of_tag(tag));
    if (!slab.put_back(address_of(block))) [[unlikely]]
      die_of_bad_free(block);
    const bool was_full = slab.free_count() == 1;
    const bool is_empty = slab.is_empty();
    classes_[slab.size_class()].blocks_out.decrease(1);
    if (was_full || is_empty) [[unlikely]] {
      relist(slab, was_full);
      if (is_empty) return count + 1;  // Its pages may have gone, and the region with them.
    }
  } while (++count != blocks.size());
  return count;
}

// For a slab that has just had blocks freed.
void SlabHeap::relist(Slab& slab, bool was_full) {
  SYMALLOC_ASSERT(!slab.is_full());
  SYMALLOC_VALIDATE(CacheValidator::validate_slab(*this, slab));
  SlabList& partial = classes_[slab.size_class()].partial;
  if (!slab.is_empty()) {
    // At the back, so that it gathers more free blocks before its turn comes.
    if (was_full) partial.push_back(slab);
    return;
  }
  if (!was_full) partial.remove(slab);
  empty_.push_front(slab);
  empty_bytes_ += slab.run().bytes;
  if (empty_bytes_ > host_.cache_allowance()) release_empty_slabs(empty_bytes_ / 2);
}

bool SlabHeap::reuse_empty_slab(SizeClass size_class) {
  const size_t size = block_size(size_class);
  const size_t most = kSizeClasses[size_class].slab_pages * kPageSize;
  Slab* slab = empty_.front();
  for (int tries = 0; slab != nullptr && tries < kEmptySlabsTried;
       ++tries, slab = empty_.after(*slab)) {
    SYMALLOC_ASSERT(slab->is_empty());
    const Run run = slab->run();
    const bool is_same_class = slab->size_class() == size_class;
    if (!is_same_class && (run.bytes > most || !wastes_little(run.bytes, size, kWasteParts)))
      continue;
    empty_.remove(*slab);
    empty_bytes_ -= run.bytes;
    if (is_same_class) {
      classes_[size_class].partial.push_back(*slab);
    } else {
      strike_off(*slab);
      enrol(*new (slab) Slab(run, size_class));
    }
    return true;
  }
  return false;
}

bool SlabHeap::create_slab(SizeClass size_class) {
  const size_t bytes = next_slab_bytes(size_class, classes_[size_class].slab_bytes.get());
  const size_t least = next_slab_bytes(size_class, 0);
  // The shelf must not add to the heap's peak.
  release_empty_slabs(subtract_or_zero(slab_bytes_ + bytes, peak_slab_bytes_));
  Run run = host_.take_pages(bytes);
  if (!run && bytes > least) run = host_.take_pages(least);
  if (!run) return false;
  void* descriptor = descriptors_.allocate(host_);
  if (descriptor == nullptr) {
    host_.give_pages(run);
    return false;
  }
  enrol(*new (descriptor) Slab(run, size_class));
  return true;
}

// Makes a slab this heap's.
void SlabHeap::enrol(Slab& slab) {
  SYMALLOC_ASSERT(!slab.is_full());
  const Run run = slab.run();
  Region& region = host_.region_of(run.start);
  Region::Tag* tags = &region.tag(run.start);
  Region::Detail* details = &region.detail(run.start);
  const uint32_t tag = make_tag(id_, slab.size_class());
  for (size_t page = 0; page < run.bytes / kPageSize; ++page) {
    tags[page].set(tag);
    details[page].set(address_of(&slab) + page);
  }
  ClassSlabs& slabs = classes_[slab.size_class()];
  slabs.partial.push_back(slab);
  slabs.slab_bytes.increase(run.bytes);
  slabs.blocks_out.increase(slab.capacity() - slab.free_count());
  slab_bytes_ += run.bytes;
  peak_slab_bytes_ = std::max(peak_slab_bytes_, slab_bytes_);
}

// Takes a slab that is on no list out of the counts.
void SlabHeap::strike_off(const Slab& slab) {
  SYMALLOC_ASSERT(slab_bytes_ >= empty_bytes_ + slab.run().bytes);
  ClassSlabs& slabs = classes_[slab.size_class()];
  slabs.slab_bytes.decrease(slab.run().bytes);
  slabs.blocks_out.decrease(slab.capacity() - slab.free_count());
  slab_bytes_ -= slab.run().bytes;
}

void SlabHeap::release_empty_slabs(size_t bytes) {
  SYMALLOC_ASSERT(is_claimed());
  // Slabs that empty together often lie together, and then cost the host one call.
  Run gathered;
  const Region* gathered_in = nullptr;
  for (const size_t kept = subtract_or_zero(empty_bytes_, bytes); empty_bytes_ > kept;) {
    SYMALLOC_ASSERT(empty_.back() != nullptr && empty_.back()->is_empty());
    Slab& slab = *empty_.back();
    const Run run = slab.run();
    empty_.remove(slab);
    empty_bytes_ -= run.bytes;
    strike_off(slab);
    descriptors_.free(host_, slab);

    Region& region = host_.region_of(run.start);
    Region::Tag* tags = &region.tag(run.start);
    Region::Detail* details = &region.detail(run.start);
    for (size_t page = 0; page < run.bytes / kPageSize; ++page) {
      SYMALLOC_ASSERT(heap_of_tag(tags[page].get()) == id_);
      tags[page].set(0);
      details[page].set(0);
    }
    if (&region == gathered_in && (run.end() == gathered.start || gathered.end() == run.start)) {
      gathered = {std::min(gathered.start, run.start), gathered.bytes + run.bytes};
      continue;
    }
    if (gathered) host_.give_pages(gathered);
    gathered = run;
    gathered_in = &region;
  }
  if (gathered) host_.give_pages(gathered);
}

bool SlabHeap::discard_gaps(Gaps gaps) {
  SYMALLOC_ASSERT(is_claimed());
  bool discarded = false;
  for (ClassSlabs& slabs : classes_) {
    for (Slab* slab = slabs.partial.front(); slab != nullptr; slab = slabs.partial.after(*slab)) {
      if (gaps == Gaps::kOfSparseSlabs && slab->free_count() < slab->capacity() / 2) continue;
      slab->for_each_new_gap(
          [&](uintptr_t begin, uintptr_t end) { discarded |= host_.discard(begin, end); });
    }
  }
  return discarded;
}

}  // namespace symalloc
