#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>

#include "src/base/relaxed.h"
#include "src/policy/huge_pages.h"
#include "src/private/pages/evidence.h"
#include "src/private/pages/page_map.h"
#include "src/private/pages/units.h"

namespace symalloc {

// Maps and unmaps the heap's memory.
//
// The pool grows upwards along one line of addresses, far from where the kernel puts other
// mappings. So its runs coalesce, and first fit prefers the pages that have been touched. Nothing
// is reserved: where the line is taken, any address will do.
class AddressSpace {
 public:
  PageMap& page_map() { return page_map_; }
  const PageMap& page_map() const { return page_map_; }
  Evidence& evidence() { return evidence_; }
  size_t mapped_bytes() const { return mapped_.get(); }
  HugePages huge_pages() const { return huge_pages_.get(); }
  void set_huge_pages(HugePages mode);

  // Both add free chunks to the pool: so that it has such a run, or so many bytes at the address.
  // The first adds `pad` bytes more if it can.
  bool grow(Pages pages, size_t alignment, Contents contents, size_t pad);
  bool grow_at(uintptr_t address, size_t bytes);

  // These take pages that the caller holds: part of a chunk, or whole ones that have one backing.
  // Until a huge page is split, what is discarded of it stays allocated. After unmap_chunks()
  // succeeds, nobody holds them.
  void split(Region& region, PageRange pages);
  bool discard(Region& region, PageRange pages);
  bool unmap_chunks(Region& region, PageRange pages);

  // Splits and discards any pages that the caller holds, as far as the kernel will.
  void strip(Region& region, PageRange pages);

  // For pages that the caller holds and has yet to mark dirty. Their chunks go back on huge pages
  // if those were given up for a release, and the program is seen to fill them again.
  void regain_huge_pages(Region& region, PageRange pages, Contents contents);

  // A process has some 65,000 mappings, and each change of backing along the line costs one. This
  // says whether to change theirs would cut a mapping in three, in a region that has enough.
  bool would_cut_too_often(Region& region, PageRange pages) const;

  // Mappings that hold one block each. The page map covers their first page.
  Run map_alone(size_t bytes, size_t alignment, Contents contents);
  Run remap_alone(Run run, size_t bytes);
  void unmap_alone(Run run);
  // Makes its chunks the pool's, and the caller their holder.
  bool adopt_alone(Run run);

  // Calls visit(region, pages) for each part of some chunks of the pool that lies in one region.
  template <typename Visit>
  void for_each_part(Run chunks, Visit visit) const {
    for (Run part; chunks.bytes != 0; chunks = {part.end(), chunks.bytes - part.bytes}) {
      part = first_part_of(chunks);
      Region& region = page_map_.region_holding(part.start);
      visit(region, region.pages_of(part));
    }
  }

 private:
  static Run first_part_of(Run run) {
    return {run.start, std::min(run.bytes, kRegionSize - run.start % kRegionSize)};
  }
  uintptr_t line_start();
  bool open_tables(Run chunks);
  uintptr_t first_gap(uintptr_t from, size_t bytes) const;
  size_t free_bytes_before(uintptr_t address) const;
  Run first_room(uintptr_t from, Pages pages, size_t alignment) const;
  size_t growth_for(size_t needed);
  bool add_chunks(uintptr_t address, size_t bytes, size_t needed, Contents contents);
  uintptr_t map_reserved(uintptr_t address, size_t bytes);
  Run advise(Run mapping, size_t needed, Contents contents);
  void promote_first_chunks();
  bool has_refilled_last(uintptr_t chunk);
  void demote(Region& region, PageRange pages);
  bool unmap(Run run);

  PageMap page_map_;
  Relaxed<uintptr_t> line_start_;
  Relaxed<size_t> mapped_;
  Relaxed<HugePages> huge_pages_;
  alignas(kCacheLine) Relaxed<uintptr_t> last_refilled_;  // A chunk that was mostly released.
  alignas(kCacheLine) Evidence evidence_;
};

}  // namespace symalloc
