#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>

#include "src/base/assertion.h"
#include "src/base/compiler.h"
#include "src/base/relaxed.h"
#include "src/private/pages/free_pages.h"
#include "src/private/pages/page_bits.h"
#include "src/private/pages/units.h"

namespace symalloc {

// How a chunk of the system's memory is mapped.
enum class Backing : uint8_t {
  kUnmapped,
  kSmallPages,
  kTransparentHuge,
  kDemotedHuge,   // Advised small pages until it is unmapped, but it may still be one huge page.
  kSplitHuge,     // Then split, and its clean pages discarded.
  kLost,          // Neither usable nor unmapped, as the kernel refused both.
  kReservedHuge,  // MAP_HUGETLB: it can only be released by unmapping it.
};

constexpr bool was_huge(Backing backing) {
  return backing == Backing::kDemotedHuge || backing == Backing::kSplitHuge;
}

// All that is known about a range of addresses, kept apart from them. Not every page of the range
// need be ours; one that is not is never free.
//
// Each page has a tag and a word of detail. Both are zero unless the page's holder has set them,
// and mean what the layers above say they mean.
class alignas(kCacheLine) Region {
 public:
  using Tag = Relaxed<uint32_t>;
  using Detail = Relaxed<uintptr_t>;
  // Room for a page's holder to keep it on a list. Most are never touched.
  struct Links {
    Links* next;
    Links* previous;
    Relaxed<uintptr_t> word;  // Zero in the process's heap, unless the holder has set it.
  };

  // The tags, details and links are most of a region's size, and only pages with blocks in them
  // need any. So they are "tables" in memory of their own. Both kinds of memory start as zeroes.
  static size_t bytes_for(size_t range_bytes);
  static size_t table_bytes_for(size_t range_bytes);
  static Region* create(void* memory, Run range, FreePages::MoreHints* hints = nullptr);
  // False if it has some already.
  bool set_tables(uintptr_t tables);
  uintptr_t tables() const { return tables_.load(std::memory_order_acquire); }
  // Where the tags, the details and the links of some pages lie, in tables at that address.
  std::array<Run, 3> entries_for(Run pages, uintptr_t tables) const;

  // The pages whose entries may be read. They only grow in number, and each bound releases the
  // tables to whoever reads it.
  void describe(Run pages);
  Run described() const {
    const uintptr_t start = described_start_.load(std::memory_order_acquire);
    return {start, subtract_or_zero(described_end_.load(std::memory_order_acquire), start)};
  }
  SYMALLOC_ALWAYS_INLINE bool describes(uintptr_t address) const {
    return address < described_end_.load(std::memory_order_acquire) &&
           address >= described_start_.load(std::memory_order_acquire);
  }

  bool contains(uintptr_t address) const { return address - range_.start < range_.bytes; }
  Run range() const { return range_; }
  SYMALLOC_ALWAYS_INLINE size_t page_of(uintptr_t address) const {
    return (address - range_.start) >> kPageShift;
  }
  PageRange pages_of(Run run) const {
    SYMALLOC_ASSERT(is_aligned(run.start | run.bytes, kPageSize));
    SYMALLOC_ASSERT(run.start >= range_.start && run.end() <= range_.end());
    return {page_of(run.start), page_of(run.end())};
  }
  Run run_of(PageRange pages) const {
    SYMALLOC_ASSERT(pages.begin <= pages.end && pages.end * kPageSize <= range_.bytes);
    return {range_.start + pages.begin * kPageSize, pages.bytes()};
  }

  // These three are for a page that it describes.
  SYMALLOC_ALWAYS_INLINE Tag& tag(uintptr_t address) {
    SYMALLOC_ASSERT(contains(address));
    return entry_for<Tag>(tags_, address);
  }
  Detail& detail(uintptr_t address) {
    SYMALLOC_ASSERT(contains(address));
    return entry_for<Detail>(details_, address);
  }
  Links& links(uintptr_t address) { return entry_for<Links>(links_, address); }

  // For any address.
  uint32_t tag_or_zero(uintptr_t address) { return describes(address) ? tag(address).get() : 0; }

  uintptr_t page_with(const Links& links) const {
    return (address_of(&links) - links_.get()) / sizeof(Links) * kPageSize;
  }

  // The rest serves the system's memory only, and a range of at most kRegionSize. A page's bits
  // change only while it is held.

  FreePages& free_pages() { return free_pages_; }

  // For each chunk, the label of a block that starts in it and is mapped alone.
  Detail& alone(uintptr_t address) { return alone_[page_of(address) / kChunkPages]; }

  // Handed out since the kernel last zeroed it. A page that is free and dirty is "cached".
  PageBits& dirty() { return dirty_; }
  // A bit for each chunk, not page: set if it may hold cached pages, and if it may also be all
  // free.
  PageBits chunks_with_cache() { return PageBits(chunks_with_cache_.data()); }
  PageBits free_chunks_with_cache() { return PageBits(free_chunks_with_cache_.data()); }
  // Set if the kernel would not discard some of its pages, as it will not locked ones.
  PageBits refused_chunks() { return PageBits(refused_chunks_.data()); }
  // The chunk whose fragments were released last.
  Relaxed<size_t>& last_swept() { return last_swept_; }
  // Call it once the pages are free. A releaser clears a bit and then looks, so it misses none.
  void note_cached(PageRange pages);
  void give_cached(PageRange pages) {
    free_pages_.give(pages);
    note_cached(pages);
  }
  bool is_free(size_t chunk) const {
    const PageRange pages = PageRange::of_chunk(chunk);
    return free_pages_.bits().find_clear(pages) == pages.end;
  }
  // The first of the pages that is mapped and not free, or their end.
  size_t first_held(PageRange pages) {
    while ((pages.begin = free_pages_.bits().find_clear(pages)) != pages.end &&
           !mapped_chunks().is_set(pages.first_chunk())) {
      const size_t mapped = mapped_chunks().find_set({pages.first_chunk() + 1, kRegionChunks});
      pages.begin = std::min(mapped * kChunkPages, pages.end);
    }
    return pages.begin;
  }
  bool take_chunk(size_t chunk) {
    return chunk < kRegionChunks && is_free(chunk) &&
           free_pages_.take_exactly(PageRange::of_chunk(chunk));
  }
  Relaxed<Backing>& backing(size_t chunk) {
    SYMALLOC_ASSERT(chunk < kRegionChunks);
    return backing_[chunk];
  }
  // For whole chunks that are being mapped or unmapped.
  void set_backing(PageRange pages, Backing to);
  // A bit for each chunk whose backing is not kUnmapped.
  PageBits mapped_chunks() { return PageBits(mapped_chunks_.data()); }
  Backing backing_at(uintptr_t address) { return backing(page_of(address) / kChunkPages).get(); }

 private:
  friend class PageMap;
  friend class RegionList;
  Region(Run range, size_t chunks, PageBits::Word* words, FreePages::MoreHints* hints);
  template <typename Entry>
  static SYMALLOC_ALWAYS_INLINE Entry& entry_for(const Relaxed<uintptr_t>& origin,
                                                 uintptr_t address) {
    return *pointer_to<Entry>(origin.get() + address / kPageSize * sizeof(Entry));
  }

  // The first cache line has all that it takes to find a page's entries.
  Run range_;
  std::atomic<uintptr_t> described_start_ = UINTPTR_MAX;
  std::atomic<uintptr_t> described_end_ = 0;
  // Where each table would have the entry for address 0. Whoever holds a page has acquired them.
  Relaxed<uintptr_t> tags_;
  Relaxed<uintptr_t> details_;
  Relaxed<uintptr_t> links_;
  std::atomic<Region*> next_in_bucket_ = nullptr;

  std::atomic<uintptr_t> tables_ = 0;
  size_t entries_;  // In each table.
  Detail* alone_;
  PageBits dirty_;
  Region* older_ = nullptr;
  std::atomic<Region*> newer_ = nullptr;
  Run first_window_;  // If it began with tables for these pages only.
  alignas(kCacheLine) FreePages free_pages_;
  std::array<PageBits::Word, kRegionChunks / PageBits::kWordBits> chunks_with_cache_{};
  decltype(chunks_with_cache_) free_chunks_with_cache_{};
  decltype(chunks_with_cache_) refused_chunks_{};
  decltype(chunks_with_cache_) mapped_chunks_{};
  Relaxed<size_t> last_swept_;
  std::array<Relaxed<Backing>, kRegionChunks> backing_{};
};

// Regions in the order of their arrival. It only grows, so any thread may walk it at any time.
class RegionList {
 public:
  void append(Region& region);

  // From the oldest on.
  struct Iterator {
    Region* region;

    Region& operator*() const { return *region; }
    // This and begin() acquire what append() released.
    void operator++() { region = region->newer_.load(std::memory_order_acquire); }
    bool operator==(const Iterator&) const = default;
  };
  Iterator begin() const { return {oldest_.load(std::memory_order_acquire)}; }
  static Iterator end() { return {}; }
  Region* newest() const;
  static Region* older(const Region& region) { return region.older_; }

  // The first fit in the oldest region that has one.
  struct Taken {
    Region* region = nullptr;
    PageRange pages;
  };
  Taken take(Pages least, Pages most, size_t alignment) const;

 private:
  std::atomic<Region*> oldest_ = nullptr;
};

}  // namespace symalloc
