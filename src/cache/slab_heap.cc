// A heap's own slabs. What passes between heaps is in slab_exchange.cc.
#include "src/cache/slab_heap.h"

#include <algorithm>
#include <cstdlib>
#include <new>

#include "src/base/output.h"

namespace symalloc {

void die_of_bad_free(const void* block) {
  Message() << "double or invalid free at or near " << block << "; SYMALLOC_CHECK=1 finds where";
  std::abort();
}

size_t SlabHeap::take(SizeClass size_class, void** out, size_t wanted) {
  ClassSlabs& slabs = classes_[size_class];
  if (slabs.partial.front() == nullptr && !find_slab(size_class)) return 0;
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
      host_.heap(heap_of_tag(tag))->inbox_.push_bare({next++, 1}, 1);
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

// Puts a slab on the class's partial list.
bool SlabHeap::find_slab(SizeClass size_class) {
  ClassSlabs& slabs = classes_[size_class];
  if (Slab* slab = slabs.empty.front()) {
    slabs.empty.remove(*slab);
    empty_bytes_ -= slab->run().bytes;
    slabs.partial.push_back(*slab);
    return true;
  }
  return adopt_slabs(size_class) || create_slab(size_class);
}

bool SlabHeap::create_slab(SizeClass size_class) {
  // Slabs grow with the class, so a thread that holds a few blocks holds a few pages.
  const size_t size = block_size(size_class);
  const size_t least = align_up(size, kPageSize);
  const size_t wanted = std::max(classes_[size_class].slab_bytes.get() / 2, least);
  const size_t most = kSizeClasses[size_class].slab_pages * kPageSize;
  const size_t bytes = wanted >= most ? most : align_up(wanted / size * size, kPageSize);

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

// Drops a slab that is on no list, and leaves its pages as they are.
void SlabHeap::forget(Slab& slab) {
  ClassSlabs& slabs = classes_[slab.size_class()];
  slabs.slab_bytes.decrease(slab.run().bytes);
  slabs.blocks_out.decrease(slab.capacity() - slab.free_count());
  slab_bytes_ -= slab.run().bytes;
  descriptors_.free(host_, slab);
}

void SlabHeap::shelve_empty(Slab& slab) {
  ClassSlabs& slabs = classes_[slab.size_class()];
  slabs.partial.remove(slab);
  slabs.empty.push_front(slab);
  empty_bytes_ += slab.run().bytes;
  // All of them at once, so that no class that has fallen out of use fills the shelf.
  if (empty_bytes_ > host_.cache_allowance() / 2) release_empty_slabs();
}

bool SlabHeap::release_empty_slabs() {
  const bool has_any = empty_bytes_ != 0;
  // Slabs that empty together often lie together, and then cost the pool one call.
  Run gathered;
  const Region* gathered_in = nullptr;
  for (SizeClass size_class = 1; empty_bytes_ != 0; ++size_class) {
    while (Slab* slab = classes_[size_class].empty.front()) {
      const Run run = slab->run();
      classes_[size_class].empty.remove(*slab);
      empty_bytes_ -= run.bytes;
      Region& region = host_.region_of(run.start);
      Region::Tag* tags = &region.tag(run.start);
      Region::Detail* details = &region.detail(run.start);
      for (size_t page = 0; page < run.bytes / kPageSize; ++page) {
        tags[page].set(0);
        details[page].set(0);
      }
      forget(*slab);
      if (&region == gathered_in && (run.end() == gathered.start || gathered.end() == run.start)) {
        gathered = {std::min(gathered.start, run.start), gathered.bytes + run.bytes};
        continue;
      }
      if (gathered) host_.give_pages(gathered);
      gathered = run;
      gathered_in = &region;
    }
  }
  if (gathered) host_.give_pages(gathered);
  return has_any;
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

bool SlabHeap::is_consistent() {
  bool consistent = true;
  size_t slab_bytes = 0;
  size_t empty_bytes = 0;
  for (SizeClass size_class = 1; size_class < kSizeClassCount; ++size_class) {
    ClassSlabs& slabs = classes_[size_class];
    size_t free_blocks = 0;
    for (const SlabList* list : {&slabs.partial, &slabs.empty}) {
      for (Slab* slab = list->front(); slab != nullptr; slab = list->after(*slab)) {
        const Run run = slab->run();
        size_t free_bits = 0;
        for (size_t block = 0; block < kMaxSlabBlocks; ++block)
          free_bits += slab->is_free(block) ? 1 : 0;
        consistent &= free_bits == slab->free_count() && !slab->is_full() &&
                      slab->is_empty() == (list == &slabs.empty);
        for (size_t page = 0; page < run.bytes / kPageSize; ++page) {
          const uintptr_t address = run.start + page * kPageSize;
          consistent &= host_.region_of(address).tag(address).get() == make_tag(id_, size_class) &&
                        host_.region_of(address).detail(address).get() == address_of(slab) + page;
        }
        free_blocks += free_bits;
        empty_bytes += slab->is_empty() ? run.bytes : 0;
      }
    }
    consistent &=
        (free_blocks + slabs.blocks_out.get()) * block_size(size_class) <= slabs.slab_bytes.get();
    slab_bytes += slabs.slab_bytes.get();
  }
  return consistent && slab_bytes == slab_bytes_ && empty_bytes == empty_bytes_;
}

}  // namespace symalloc
