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

size_t Region::metadata_bytes(size_t range_bytes) {
  return sizeof(Region) +
         entry_count(range_bytes) * (sizeof(Tag) + sizeof(Detail) + sizeof(Links)) +
         kBitmaps * divide_up(range_bytes, kChunkSize) * kChunkWords * sizeof(PageBits::Word);
}

Region* Region::create(void* memory, Run range) {
  SYMALLOC_ASSERT(is_aligned(address_of(memory), alignof(Region)));
  SYMALLOC_ASSERT(range.bytes <= kRegionSize);
  const size_t entries = entry_count(range.bytes);
  auto* details = pointer_to<Detail>(address_of(memory) + sizeof(Region) + entries * sizeof(Tag));
  auto* links = reinterpret_cast<Links*>(details + entries);
  auto* words = reinterpret_cast<PageBits::Word*>(links + entries);
  return new (memory) Region(range, divide_up(range.bytes, kChunkSize), details, links, words);
}

Region::Region(Run range, size_t chunks, Detail* details, Links* links, PageBits::Word* words)
    : range_(range),
      details_(details),
      links_(links),
      dirty_(words + chunks * kChunkWords),
      free_pages_(words, chunks) {}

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
  for (Region* region = oldest(); region != nullptr; region = newer(*region)) last = region;
  return last;
}

RegionList::Taken RegionList::take(Pages least, Pages most, size_t alignment) const {
  for (Region* region = oldest(); region != nullptr; region = newer(*region)) {
    const PageRange pages = region->free_pages().take(least, most, Pages::covering(alignment),
                                                      region->range_.start / kPageSize);
    if (!pages.empty()) return {region, pages};
  }
  return {};
}

}  // namespace symalloc
