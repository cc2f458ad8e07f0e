#include "src/private/pages/region.h"

#include <algorithm>
#include <new>

#include "src/base/assertion.h"

namespace symalloc {
namespace {

constexpr size_t kChunkWords = kChunkPages / PageBits::kWordBits;
constexpr size_t kBitmaps = 2;

// Rounded so that every array starts on a cache line.
size_t entry_count(size_t range_bytes) {
  return align_up(range_bytes / kPageSize, kCacheLine / sizeof(Region::Tag));
}

}  // namespace

size_t Region::bytes_for(size_t range_bytes) {
  const size_t per_chunk = kBitmaps * kChunkWords * sizeof(PageBits::Word) + sizeof(Detail);
  return sizeof(Region) + entry_count(range_bytes) * sizeof(Tag) +
         divide_up(range_bytes, kChunkSize) * per_chunk;
}

size_t Region::table_bytes_for(size_t range_bytes) {
  return entry_count(range_bytes) * (sizeof(Detail) + sizeof(Links));
}

Region* Region::create(void* memory, Run range) {
  SYMALLOC_ASSERT(is_aligned(address_of(memory), alignof(Region)));
  SYMALLOC_ASSERT(range.bytes <= kRegionSize);
  auto* words = pointer_to<PageBits::Word>(address_of(memory) + sizeof(Region) +
                                           entry_count(range.bytes) * sizeof(Tag));
  return new (memory) Region(range, divide_up(range.bytes, kChunkSize), words);
}

Region::Region(Run range, size_t chunks, PageBits::Word* words)
    : range_(range),
      links_offset_(entry_count(range.bytes) * sizeof(Detail)),
      alone_(reinterpret_cast<Detail*>(words + kBitmaps * chunks * kChunkWords)),
      dirty_(words + chunks * kChunkWords),
      free_pages_(words, chunks) {}

bool Region::set_tables(uintptr_t tables) {
  uintptr_t none = 0;
  // Pairs with tables().
  return tables_.compare_exchange_strong(none, tables, std::memory_order_acq_rel);
}

void Region::note_cached(PageRange pages) {
  for (size_t chunk = pages.begin / kChunkPages; chunk * kChunkPages < pages.end; ++chunk) {
    chunks_with_cache().set({chunk, chunk + 1});
    if (is_free(chunk)) free_chunks_with_cache().set({chunk, chunk + 1});
  }
}

void RegionList::append(Region& region) {
  std::atomic<Region*>* link = &oldest_;
  // Releases the region's construction to the threads that walk the list.
  for (Region* next = nullptr;
       !link->compare_exchange_strong(next, &region, std::memory_order_acq_rel); next = nullptr) {
    region.older_ = next;
    link = &next->newer_;
  }
}

Region* RegionList::newest() const {
  Region* last = nullptr;
  for (Region& region : *this) last = &region;
  return last;
}

RegionList::Taken RegionList::take(Pages least, Pages most, size_t alignment) const {
  for (Region& region : *this) {
    const PageRange pages = region.free_pages().take(least, most, Pages::covering(alignment),
                                                     region.range_.start / kPageSize);
    if (!pages.empty()) return {&region, pages};
  }
  return {};
}

}  // namespace symalloc
