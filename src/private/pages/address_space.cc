#include "src/private/pages/address_space.h"

#include <algorithm>
#include <tuple>

#include "src/base/assertion.h"
#include "src/os/memory.h"
#include "src/private/pages/split_huge_pages.h"

namespace symalloc {
namespace {

// Up to here the heap is on small pages, so that a small program pays only for what it touches.
constexpr size_t kSmallHeap = 4 * kMiB;

// A larger request is not for a slab of small blocks.
constexpr size_t kDenseRequest = 64 * kKiB;

// The pool grows by an eighth at a time, within these bounds.
constexpr size_t kLeastGrowth = kSmallHeap;
constexpr size_t kMostGrowth = 64 * kMiB;

// How far below the kernel's own mappings the line begins, if the address space allows.
constexpr size_t kLineLength = 256 * kGiB;

}  // namespace

size_t AddressSpace::growth_step() const {
  return align_up(std::clamp(mapped_.get() / 8, kLeastGrowth, kMostGrowth), kChunkSize);
}

bool AddressSpace::grow(size_t bytes) {
  const size_t needed = align_up(bytes, kChunkSize);
  using Advice = DensityProbe::Advice;
  const Advice advice = density_.advise(bytes);
  const size_t ample = advice == Advice::kProbe ? needed : std::max(needed, growth_step());
  const Placement placement =
      advice == Advice::kHugePages ? Placement::kAnywhere : Placement::kAnywhereOnSmallPages;
  const bool has_grown = add_chunks(first_gap(ample), ample, placement);
  density_.note_growth(bytes, has_grown ? ample : needed);
  scarce_.set(!has_grown);
  if (advice == Advice::kHugePages && bytes <= kDenseRequest && mapped_.get() > 2 * kSmallHeap) {
    promote_first_chunks();
  }
  return has_grown || add_chunks(first_gap(needed), needed, placement);
}

// A program's first blocks are often its hottest, and on small pages they crowd the TLB.
void AddressSpace::promote_first_chunks() {
  const uintptr_t start = line_start_.get();
  Region* region = page_map_.region_of(start);
  if (region == nullptr || huge_pages_.get() != HugePages::kWhenLarge) return;
  const size_t first = region->page_of(start) / kChunkPages;
  for (size_t chunk = first; chunk < first + kSmallHeap / kChunkSize; ++chunk) {
    const PageRange pages = PageRange::of_chunk(chunk);
    if (region->dirty().count(pages) >= kChunkPages - kChunkPages / 8 &&
        region->backing(chunk).replace(Backing::kSmallPages, Backing::kTransparentHuge)) {
      os::collapse_to_huge_pages(region->run_of(pages).start, kChunkSize);
    }
  }
}

bool AddressSpace::grow_at(uintptr_t address, size_t bytes) {
  const size_t needed = align_up(bytes, kChunkSize);
  return (needed < growth_step() && add_chunks(address, growth_step(), Placement::kExactlyThere)) ||
         add_chunks(address, needed, Placement::kExactlyThere);
}

uintptr_t AddressSpace::line_start() {
  if (line_start_.get() == 0) {
    const PageMap::Spare sample(page_map_);
    const size_t length = std::min(kLineLength, sample.address() / 4);
    if (length < kRegionSize) return 0;
    // Early in a region, so that most heaps need only one; yet as random as the sample allows.
    const size_t offset = align_down(sample.address() % (kRegionSize / 4), kChunkSize);
    line_start_.replace(0, align_down(sample.address() - length, kRegionSize) + offset);
  }
  return line_start_.get();
}

// The lowest address on the line where we have `bytes` unmapped, or 0 if there is no line.
uintptr_t AddressSpace::first_gap(size_t bytes) {
  uintptr_t gap = line_start();
  if (gap == 0) return 0;
  for (uintptr_t chunk = gap; chunk < gap + bytes; chunk += kChunkSize) {
    Region* region = page_map_.region_of(chunk);
    if (region != nullptr && region->backing_at(chunk) != Backing::kUnmapped) {
      gap = chunk + kChunkSize;
    }
  }
  return gap;
}

uintptr_t AddressSpace::map_reserved(uintptr_t address, size_t bytes) {
  return huge_pages_.get() == HugePages::kAlways ? os::map_reserved_huge_pages(address, bytes) : 0;
}

bool AddressSpace::add_chunks(uintptr_t address, size_t bytes, Placement placement) {
  SYMALLOC_ASSERT(is_aligned(bytes, kChunkSize) && bytes < kRegionSize);
  Backing backing = Backing::kReservedHuge;
  Run run{map_reserved(address, bytes), bytes};
  if (!run) {
    run.start = os::map_aligned(bytes, kChunkSize, address);
    if (!run) return false;
    const HugePages mode = huge_pages_.get();
    const bool huge = mode == HugePages::kAlways ||
                      (mode == HugePages::kWhenLarge && mapped_.get() + bytes > kSmallHeap &&
                       placement != Placement::kAnywhereOnSmallPages);
    os::advise_huge_pages(run.start, bytes, huge);
    backing = huge ? Backing::kTransparentHuge : Backing::kSmallPages;
  }

  // It touches two regions at most.
  if ((placement == Placement::kExactlyThere && run.start != address) ||
      page_map_.ensure_region(run.start) == nullptr ||
      page_map_.ensure_region(run.end() - 1) == nullptr) {
    std::ignore = os::unmap(run.start, bytes);
    return false;
  }
  mapped_.add(bytes);
  for (uintptr_t start = run.start; start < run.end();) {
    Region& region = *page_map_.region_of(start);
    const Run part{start, std::min(run.end(), region.range().end()) - start};
    SYMALLOC_ASSERT(region.backing_at(start) == Backing::kUnmapped);
    SYMALLOC_ASSERT(region.dirty().all_clear(region.pages_of(part)));
    region.set_backing(region.pages_of(part), backing);
    region.free_pages().give(region.pages_of(part));
    start = part.end();
  }
  return true;
}

bool AddressSpace::discard(Region& region, PageRange pages) {
  const size_t chunk = pages.begin / kChunkPages;
  SYMALLOC_ASSERT(!pages.empty() && pages.end <= PageRange::of_chunk(chunk).end);
  SYMALLOC_ASSERT(region.free_pages().bits().all_clear(pages));
  const bool whole = pages.count() == kChunkPages;
  if (!whole) split_huge_page(region, chunk);
  const Run run = region.run_of(pages);
  if (!os::discard(run.start, run.bytes)) return false;
  if (whole && huge_pages_.get() != HugePages::kNever) restore_huge_page(region, chunk);
  return true;
}

bool AddressSpace::discard_within(uintptr_t begin, uintptr_t end) {
  bool discarded = false;
  end = align_down(end, os::page_size());
  for (begin = align_up(begin, os::page_size()); begin < end;) {
    const Run part{begin, std::min(end, align_up(begin + 1, kChunkSize)) - begin};
    Region& region = *page_map_.region_of(begin);
    if (region.backing_at(begin) != Backing::kReservedHuge) {
      discarded |= discard(region, region.pages_of(part));
    }
    begin = part.end();
  }
  return discarded;
}

bool AddressSpace::unmap_chunk(Region& region, PageRange pages) {
  SYMALLOC_ASSERT(pages.count() == kChunkPages && region.dirty().all_clear(pages));
  // Before the call: right after it, another thread may map these addresses again.
  const Backing backing = region.backing(pages.begin / kChunkPages).get();
  region.set_backing(pages, Backing::kUnmapped);
  const Run run = region.run_of(pages);
  if (!os::unmap(run.start, run.bytes)) {
    region.set_backing(pages, backing);
    return false;
  }
  mapped_.subtract(run.bytes);
  return true;
}

void AddressSpace::set_huge_pages(HugePages mode) {
  if (huge_pages_.exchange(mode) == mode || mode == HugePages::kWhenLarge) return;
  const bool huge = mode == HugePages::kAlways;
  const Backing from = huge ? Backing::kSmallPages : Backing::kTransparentHuge;
  const Backing to = huge ? Backing::kTransparentHuge : Backing::kSmallPages;
  for (Region* region = page_map_.regions().oldest(); region != nullptr;
       region = RegionList::newer(*region)) {
    for (size_t chunk = 0; chunk < kRegionChunks; ++chunk) {
      if (!region->backing(chunk).replace(from, to)) continue;
      os::advise_huge_pages(region->run_of(PageRange::of_chunk(chunk)).start, kChunkSize, huge);
    }
  }
}

Run AddressSpace::map_alone(size_t bytes, size_t alignment, bool may_stay_sparse) {
  Run run{alignment <= kChunkSize ? map_reserved(0, bytes) : 0, bytes};
  if (!run) {
    run.start = os::map_aligned(bytes, std::max(alignment, kChunkSize));
    if (!run) return {};
    const HugePages mode = huge_pages_.get();
    os::advise_huge_pages(
        run.start, bytes,
        mode == HugePages::kAlways || (mode == HugePages::kWhenLarge && !may_stay_sparse));
  }
  if (page_map_.ensure_region(run.start) == nullptr) {
    std::ignore = os::unmap(run.start, bytes);
    return {};
  }
  mapped_.add(bytes);
  return run;
}

Run AddressSpace::remap_alone(Run run, size_t bytes) {
  // Once the pages have moved there is no way back.
  PageMap::Spare spare(page_map_);
  const Run moved{spare ? os::remap(run.start, run.bytes, bytes) : 0, bytes};
  if (!moved) return {};
  page_map_.ensure_region(moved.start, spare);
  mapped_.add(bytes - run.bytes);
  return moved;
}

void AddressSpace::unmap_alone(Run run) {
  if (os::unmap(run.start, run.bytes)) {
    mapped_.subtract(run.bytes);
  } else {
    // At the limit on mappings, munmap cannot split one. The memory can still go back.
    std::ignore = os::discard(run.start, run.bytes);
  }
}

}  // namespace symalloc
