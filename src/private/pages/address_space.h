#pragma once

#include <cstddef>
#include <cstdint>

#include "src/base/relaxed.h"
#include "src/private/pages/density_probe.h"
#include "src/private/pages/page_map.h"
#include "src/private/pages/pages.h"

namespace symalloc {

enum class HugePages : uint8_t {
  kWhenLarge,  // Transparent ones, once the heap is large enough to fill them.
  kNever,
  kAlways,  // Reserved ones while they last, then transparent ones.
};

// Maps and unmaps the heap's memory, and decides which of it lies on huge pages.
//
// The pool grows upwards along one line of addresses, far from where the kernel puts other
// mappings. So it stays one mapping, its runs coalesce, and first fit prefers the pages that have
// been touched. Nothing is reserved: where the line is taken, any address will do.
class AddressSpace {
 public:
  PageMap& page_map() { return page_map_; }
  const PageMap& page_map() const { return page_map_; }
  size_t mapped_bytes() const { return mapped_.get(); }
  void set_huge_pages(HugePages mode);

  // Both add free chunks that hold at least `bytes` to the pool.
  bool grow(size_t bytes);
  bool grow_at(uintptr_t address, size_t bytes);

  // The next two take pages of one chunk that the caller holds. After unmap_chunk() succeeds,
  // nobody holds them.
  bool discard(Region& region, PageRange pages);
  bool unmap_chunk(Region& region, PageRange pages);

  // Discards the whole pages between two addresses of a run in use. False if there were none.
  bool discard_within(uintptr_t begin, uintptr_t end);

  // Whether the kernel refused the last time that the pool had to grow, even if only at first.
  bool is_scarce() const { return scarce_.get(); }

  // Mappings that hold one block each. The page map covers their first page.
  Run map_alone(size_t bytes, size_t alignment, bool may_stay_sparse);
  Run remap_alone(Run run, size_t bytes);
  void unmap_alone(Run run);

 private:
  uintptr_t line_start();
  uintptr_t first_gap(size_t bytes);
  size_t growth_step() const;
  void promote_first_chunks();
  enum class Placement : uint8_t { kAnywhere, kAnywhereOnSmallPages, kExactlyThere };
  bool add_chunks(uintptr_t address, size_t bytes, Placement placement);
  uintptr_t map_reserved(uintptr_t address, size_t bytes);

  PageMap page_map_;
  Relaxed<uintptr_t> line_start_;
  Relaxed<size_t> mapped_;
  Relaxed<HugePages> huge_pages_;
  Relaxed<bool> scarce_;
  DensityProbe density_;
};

}  // namespace symalloc
