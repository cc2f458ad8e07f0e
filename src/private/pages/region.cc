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
  return align_up(sizeof(Region) + divide_up(range_bytes, kChunkSize) * per_chunk, kCacheLine);
}

size_t Region::table_bytes_for(size_t range_bytes) {
  return entry_count(range_bytes) * (sizeof(Tag) + sizeof(Detail) + sizeof(Links));
}

Region* Region::create(void* memory, Run range, FreePages::MoreHints* hints) {
  SYMALLOC_ASSERT(is_aligned(address_of(memory), alignof(Region)));
  auto* words = pointer_to<PageBits::Word>(address_of(memory) + sizeof(Region));
  return new (memory) Region(range, divide_up(range.bytes, kChunkSize), words, hints);
}

Region::Region(Run range, size_t chunks, PageBits::Word* words, FreePages::MoreHints* hints)
    : range_(range),
      entries_(entry_count(range.bytes)),
      alone_(reinterpret_cast<Detail*>(words + kBitmaps * chunks * kChunkWords)),
      dirty_(words + chunks * kChunkWords),
      free_pages_(words, chunks, hints) {}

bool Region::set_tables(uintptr_t tables) {
  uintptr_t none = 0;
  // Pairs with tables().
  return tables_.compare_exchange_strong(none, tables, std::memory_order_acq_rel);
}

std::array<Run, 3> Region::entries_for(Run pages, uintptr_t tables) const {
  const auto part = [&](size_t offset, size_t entry_bytes) {
    return Run{tables + offset + page_of(pages.start) * entry_bytes,
               pages.pages().count() * entry_bytes};
  };
  return {part(0, sizeof(Tag)), part(entries_ * sizeof(Tag), sizeof(Detail)),
          part(entries_ * (sizeof(Tag) + sizeof(Detail)), sizeof(Links))};
}

// Threads that race here store the same bounds.
void Region::describe(Run pages) {
  SYMALLOC_ASSERT(pages.start <= described_start_.load(std::memory_order_relaxed) &&
                  pages.end() >= described_end_.load(std::memory_order_relaxed));
  const auto [tags, details, links] = entries_for(range_, tables());
  const size_t first_page = range_.start / kPageSize;
  tags_.set(tags.start - first_page * sizeof(Tag));
  details_.set(details.start - first_page * sizeof(Detail));
  links_.set(links.start - first_page * sizeof(Links));
  described_start_.store(pages.start, std::memory_order_release);
  described_end_.store(pages.end(), std::memory_order_release);
}

void Region::set_backing(PageRange pages, Backing to) {
  const PageRange chunks{pages.first_chunk(), pages.last_chunk() + 1};
  for (size_t chunk = chunks.begin; chunk < chunks.end; ++chunk) backing(chunk).set(to);
  if (to == Backing::kUnmapped) {
    mapped_chunks().clear(chunks);
  } else {
    mapped_chunks().set(chunks);
  }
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
    const PageRange pages = region.free_pages().take(least, most, Pages::covering(alignment));
    if (!pages.empty()) return {&region, pages};
  }
  return {};
}

}  // namespace symalloc
