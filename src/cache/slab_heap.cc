// A heap's own slabs. What passes between heaps is in slab_exchange.cc.
#include "src/cache/slab_heap.h"

#include <algorithm>
#include <cstdlib>
#include <new>

#include "src/base/output.h"

namespace symalloc {
namespace {

// A slab that is not full-grown may leave one part in this many unused.
constexpr size_t kWasteParts = 16;

constexpr int kEmptySlabsTried = 4;

// A slab grows with its class, so a thread that holds a few blocks holds a few pages. Larger blocks
// are fewer and their numbers swing more, so their slabs stay small for longer.
size_t next_slab_bytes(SizeClass size_class, size_t class_bytes) {
  const size_t size = block_size(size_class);
  const size_t most = kSizeClasses[size_class].slab_pages * kPageSize;
  const size_t share = class_bytes / (size <= kKiB ? 2 : 16);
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
  ClassSlabs& slabs = classes_[size_class];
  if (slabs.partial.front() == nullptr && !reuse_empty_slab(size_class) &&
      !adopt_slabs(size_class) && !create_slab(size_class)) {
    return 0;
  }
  size_t count = 0;
  for (Slab* slab = slabs.partial.front(); slab != nullptr && count < wanted;
       slab = slabs.partial.front()) {
    count += slab->take(out + count, wanted - count);
    if (slab->is_full()) slabs.partial.remove(*slab);
  }
  slabs.blocks_out.increase(count);
  return count;
}

void SlabHeap::put_back(std::span<void* const> blocks) {
  void* const* const end = blocks.data() + blocks.size();
  Region* region = nullptr;
  for (void* const* next = blocks.data(); next != end;) {
    const uintptr_t address = address_of(*next);
    if (region == nullptr || !region->contains(address)) region = &host_.region_of(address);
    // A tag that names this heap changes only under our claim.
    if (const uint32_t tag = region->tag(address).get(); heap_of_tag(tag) != id_) [[unlikely]] {
      if (tag == 0) die_of_bad_free(*next);
      forward(*next++, *host_.heap(heap_of_tag(tag)));
      region = nullptr;
      continue;
    }
    Slab& slab = *pointer_to<Slab>(align_down(region->detail(address).get(), alignof(Slab)));
    ClassSlabs& slabs = classes_[slab.size_class()];
    // At the back, so that it gathers more free blocks before its turn comes.
    if (slab.is_full()) slabs.partial.push_back(slab);
    const size_t count = slab.put_back(next, end);
    if (count == 0) [[unlikely]]
      die_of_bad_free(*next);
    next += count;
    slabs.blocks_out.decrease(count);
    if (slab.is_empty()) {
      shelve_empty(slab);
      region = nullptr;  // Its last pages may have gone, and it with them.
    }
  }
}

bool SlabHeap::reuse_empty_slab(SizeClass size_class) {
  const size_t size = block_size(size_class);
  const size_t most = kSizeClasses[size_class].slab_pages * kPageSize;
  Slab* slab = empty_.front();
  for (int tries = 0; slab != nullptr && tries < kEmptySlabsTried;
       ++tries, slab = empty_.after(*slab)) {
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
  // So the shelf never adds to the heap's peak.
  release_empty_slabs(bytes);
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

// Makes a slab that has free blocks this heap's.
void SlabHeap::enrol(Slab& slab) {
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
}

// Takes a slab that is on no list out of the counts.
void SlabHeap::strike_off(const Slab& slab) {
  ClassSlabs& slabs = classes_[slab.size_class()];
  slabs.slab_bytes.decrease(slab.run().bytes);
  slabs.blocks_out.decrease(slab.capacity() - slab.free_count());
  slab_bytes_ -= slab.run().bytes;
}

void SlabHeap::shelve_empty(Slab& slab) {
  classes_[slab.size_class()].partial.remove(slab);
  empty_.push_front(slab);
  empty_bytes_ += slab.run().bytes;
  if (empty_bytes_ > host_.cache_allowance()) release_empty_slabs(empty_bytes_ / 2);
}

void SlabHeap::release_empty_slabs(size_t bytes) {
  // Slabs that empty together often lie together, and then cost the host one call.
  Run gathered;
  const Region* gathered_in = nullptr;
  for (const size_t kept = subtract_or_zero(empty_bytes_, bytes); empty_bytes_ > kept;) {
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

bool SlabHeap::discard_gaps() {
  bool discarded = false;
  for (ClassSlabs& slabs : classes_) {
    for (Slab* slab = slabs.partial.front(); slab != nullptr; slab = slabs.partial.after(*slab)) {
      slab->for_each_new_gap(
          [&](uintptr_t begin, uintptr_t end) { discarded |= host_.discard(begin, end); });
    }
  }
  return discarded;
}

}  // namespace symalloc
