#include "src/private/pages/address_space.h"

#include <algorithm>
#include <tuple>

#include "src/base/assertion.h"
#include "src/os/memory.h"
#include "src/os/thread.h"
#include "src/private/tuning.h"

namespace symalloc {

uintptr_t AddressSpace::line_start() {
  if (line_start_.get() == 0) {
    const PageMap::Spare sample(page_map_);
    const size_t length = std::min(tuning::kLineLength, sample.address() / 4);
    if (length < kRegionSize) return 0;
    // Early in a region, so that most heaps need only one; yet as random as the sample allows.
    const size_t offset = align_down(sample.address() % (kRegionSize / 4), kChunkSize);
    line_start_.replace(0, align_down(sample.address() - length, kRegionSize) + offset);
  }
  return line_start_.get();
}

// The lowest address from there on where we have `bytes` unmapped, all in one region.
uintptr_t AddressSpace::first_gap(uintptr_t from, size_t bytes) const {
  const size_t chunks = divide_up(bytes, kChunkSize);
  SYMALLOC_ASSERT(chunks <= kRegionChunks);
  for (;; from = align_up(from + 1, kRegionSize)) {
    Region* region = page_map_.region_of(from);
    for (size_t first = from % kRegionSize / kChunkSize; first + chunks <= kRegionChunks;) {
      const size_t next = region == nullptr
                              ? first
                              : region->mapped_chunks().after_last_set({first, first + chunks});
      if (next == first) return align_down(from, kRegionSize) + first * kChunkSize;
      first = region->mapped_chunks().find_clear({next, kRegionChunks});
    }
  }
}

size_t AddressSpace::free_bytes_before(uintptr_t address) const {
  Region* region = page_map_.region_of(address);
  if (region == nullptr) return 0;
  const size_t end = region->page_of(address);
  return PageRange{region->free_pages().bits().after_last_clear({0, end}), end}.bytes();
}

// What to map first, so that the pool comes to have such a run at the lowest address that it can.
// The run may take in free pages before that and after it, and then more gaps.
Run AddressSpace::first_room(uintptr_t from, Pages pages, size_t alignment) const {
  for (;;) {
    const uintptr_t gap = first_gap(from, kChunkSize);
    const size_t present = alignment > kPageSize ? 0 : free_bytes_before(gap);
    const Run rest{gap, std::max(subtract_or_zero(pages.bytes(), present), kPageSize)};
    Region* region = page_map_.region_of(gap);
    if (first_part_of(rest).bytes != rest.bytes) {
      from = first_part_of(rest).end();
    } else if (region == nullptr) {
      return rest;
    } else if (const size_t held = region->first_held(region->pages_of(rest));
               held != region->page_of(rest.end())) {
      from = align_up(region->run_of({held, held + 1}).end(), kChunkSize);
    } else {
      const PageRange all = region->pages_of(rest);
      const size_t mapped =
          region->mapped_chunks().find_set({all.first_chunk() + 1, all.last_chunk() + 1});
      return region->run_of({all.begin, std::min(all.end, mapped * kChunkPages)});
    }
  }
}

// A larger step saves calls. On huge pages it is part of the bet.
size_t AddressSpace::growth_for(size_t needed) {
  size_t step = std::min(mapped_.get() / tuning::kMappedPerGrowth, tuning::kMostGrowth);
  const bool is_on_evidence = huge_pages_.get() == HugePages::kOnEvidence;
  const bool is_small = mapped_.get() + needed <= tuning::kSmallHeap;
  const size_t stake = is_on_evidence && !is_small ? evidence_.stake(needed, page_map_) : 0;
  if (stake != 0) step = std::min(std::max(step, tuning::kSmallHeap), stake);
  return align_up(std::max(needed, step), kChunkSize);
}

bool AddressSpace::grow(Pages pages, size_t alignment, Contents contents, size_t pad) {
  const size_t mapped = mapped_.get();
  if (contents == Contents::kSmallBlocks) promote_first_chunks();
  uintptr_t gap = line_start();
  // A gap that we cannot have is most likely being mapped by another thread.
  for (int tries = 0; gap != 0 && tries < tuning::kGapsTried; ++tries, gap += kChunkSize) {
    const auto [start, needed] = first_room(gap, pages, alignment);
    gap = start;
    const size_t padded =
        std::min(needed + pad, first_part_of({gap, kRegionSize - kChunkSize}).bytes);
    size_t bytes = std::max(growth_for(needed), align_up(padded, kChunkSize));
    if (first_gap(gap, bytes) != gap) bytes = align_up(needed, kChunkSize);
    // What another thread has just added may do. Else a crowd would map a step each.
    if (mapped_.get() > mapped || add_chunks(gap, bytes, needed, contents)) return true;
  }
  return mapped_.get() > mapped ||
         add_chunks(0, align_up(pages.bytes(), kChunkSize), pages.bytes(), contents);
}

bool AddressSpace::grow_at(uintptr_t address, size_t bytes) {
  return add_chunks(address, growth_for(bytes), bytes, Contents::kAny);
}

// A program's first blocks are often its hottest, and on small pages they crowd the TLB.
void AddressSpace::promote_first_chunks() {
  const uintptr_t start = line_start_.get();
  Region* region = page_map_.region_of(start);
  if (region == nullptr || huge_pages_.get() != HugePages::kOnEvidence || evidence_.is_sparse() ||
      mapped_.get() < 2 * tuning::kSmallHeap) {
    return;
  }
  const size_t first = region->page_of(start) / kChunkPages;
  for (size_t chunk = first; chunk < first + tuning::kSmallHeap / kChunkSize; ++chunk) {
    const PageRange pages = PageRange::of_chunk(chunk);
    if (is_dense(region->dirty().count(pages), kChunkPages) &&
        region->backing(chunk).replace(Backing::kSmallPages, Backing::kTransparentHuge)) {
      os::collapse_to_huge_pages(region->run_of(pages).start, kChunkSize);
      region->free_pages().needs_review.store(true);
    }
  }
}

// Whether the chunk that was refilled before this one is now dense. If the requests do not fit the
// gaps between the survivors, it is not.
bool AddressSpace::has_refilled_last(uintptr_t chunk) {
  const uintptr_t last = last_refilled_.get();
  if (last == chunk) return false;
  last_refilled_.set(chunk);
  Region* region = page_map_.region_of(last);
  return region != nullptr &&
         is_dense(region->dirty().count(region->pages_of({last, kChunkSize})), kChunkPages);
}

void AddressSpace::regain_huge_pages(Region& region, PageRange pages, Contents contents) {
  size_t regained = 0;
  for (size_t chunk = pages.first_chunk(); chunk <= pages.last_chunk(); ++chunk) {
    const Backing backing = region.backing(chunk).get();
    const PageRange whole = PageRange::of_chunk(chunk);
    // To copy more than half of it would cost more than the faults that are saved.
    if (!was_huge(backing) || huge_pages_.get() != HugePages::kOnEvidence ||
        evidence_.is_sparse() || region.dirty().count(whole) > kChunkPages / 2) {
      continue;
    }
    const uintptr_t start = region.run_of(whole).start;
    const bool is_all_taken = pages.begin <= whole.begin && whole.end <= pages.end;
    if (!(is_all_taken || has_refilled_last(start)) || would_cut_too_often(region, whole)) continue;
    if (!evidence_.stakes_again(start, regained, contents, page_map_)) return;
    if (!region.backing(chunk).replace(backing, Backing::kTransparentHuge)) continue;
    os::collapse_to_huge_pages(start, kChunkSize);
    region.free_pages().needs_review.store(true);
    regained += kChunkSize;
  }
}

uintptr_t AddressSpace::map_reserved(uintptr_t address, size_t bytes) {
  return huge_pages_.get() == HugePages::kAlways ? os::map_reserved_huge_pages(address, bytes) : 0;
}

// Returns the part that is on huge pages.
Run AddressSpace::advise(Run mapping, size_t needed, Contents contents) {
  const HugePages mode = huge_pages_.get();
  if (mode == HugePages::kOnEvidence) return evidence_.advise(mapping, needed, contents);
  os::advise_huge_pages(mapping.start, mapping.bytes, mode == HugePages::kAlways);
  return mode == HugePages::kAlways ? mapping : Run{};
}

bool AddressSpace::open_tables(Run chunks) {
  if (chunks.start == line_start_.get() && chunks.bytes <= tuning::kFirstWindow &&
      os::is_single_threaded()) {
    // As far below the line as that is below the kernel's own mappings.
    const size_t distance = std::min(tuning::kLineLength, chunks.start / 4);
    page_map_.begin_with_window({chunks.start, tuning::kFirstWindow},
                                align_down(chunks.start - distance, kChunkSize));
  }
  for (Run part; chunks.bytes != 0; chunks = {part.end(), chunks.bytes - part.bytes}) {
    part = first_part_of(chunks);
    if (!page_map_.open_tables(part)) return false;
  }
  return true;
}

// An address of 0 is any.
bool AddressSpace::add_chunks(uintptr_t address, size_t bytes, size_t needed, Contents contents) {
  SYMALLOC_ASSERT(is_aligned(bytes, kChunkSize) && bytes < kRegionSize);
  Run run{map_reserved(address, bytes), bytes};
  const bool is_reserved = static_cast<bool>(run);
  if (!run)
    run.start = address != 0 ? os::map_at(address, bytes) : os::map_aligned(bytes, kChunkSize);
  if (!run) return false;
  if ((address != 0 && run.start != address) || !open_tables(run)) {
    std::ignore = os::unmap(run.start, bytes);
    return false;
  }
  const Run huge = is_reserved ? Run{} : advise(run, needed, contents);
  mapped_.add(bytes);
  for (uintptr_t chunk = run.start; chunk < run.end(); chunk += kChunkSize) {
    Region& region = page_map_.region_holding(chunk);
    SYMALLOC_ASSERT(region.backing_at(chunk) == Backing::kUnmapped);
    SYMALLOC_ASSERT(region.dirty().all_clear(region.pages_of({chunk, kChunkSize})));
    Backing backing = is_reserved ? Backing::kReservedHuge : Backing::kSmallPages;
    if (chunk - huge.start < huge.bytes) backing = Backing::kTransparentHuge;
    region.set_backing(region.pages_of({chunk, kChunkSize}), backing);
  }
  for_each_part(run, [](Region& region, PageRange pages) {
    region.free_pages().give(pages);
    region.free_pages().needs_review.store(true);
  });
  return true;
}

bool AddressSpace::would_cut_too_often(Region& region, PageRange pages) const {
  // Chunks of one kind are one mapping. Takes the chunk before the first, and after the last.
  const auto kind = [&region](size_t index) {
    const Backing backing =
        index < kRegionChunks ? region.backing(index).get() : Backing::kUnmapped;
    return was_huge(backing) ? Backing::kSmallPages : backing;
  };
  const Backing own = kind(pages.first_chunk());
  if (kind(pages.first_chunk() - 1) != own || kind(pages.last_chunk() + 1) != own) return false;
  size_t changes = 0;
  for (size_t i = 1; i < kRegionChunks; ++i) changes += kind(i - 1) != kind(i) ? 1 : 0;
  return changes >= std::max(tuning::kMostMappingsInRegion,
                             tuning::kMostMappingsInSmallHeap / (1 + mapped_.get() / kRegionSize));
}

// Advises their chunks back to small pages, or khugepaged would fill the holes in again.
void AddressSpace::demote(Region& region, PageRange pages) {
  SYMALLOC_ASSERT(!pages.empty() && region.free_pages().bits().all_clear(pages));
  const size_t first = pages.first_chunk();
  if (region.backing(first).get() != Backing::kTransparentHuge) return;
  // Releases run downwards, so the last mapping on small pages is usually just above.
  const size_t limit = would_cut_too_often(region, pages) ? kRegionChunks : pages.last_chunk() + 1;
  size_t end = first;
  while (end < limit &&
         region.backing(end).replace(Backing::kTransparentHuge, Backing::kDemotedHuge))
    ++end;
  os::advise_huge_pages(region.range().start + first * kChunkSize, (end - first) * kChunkSize,
                        false);
}

void AddressSpace::split(Region& region, PageRange pages) {
  demote(region, pages);
  // Each time, as the kernel does not say when it fails, as it does on a page that fork has shared.
  if (!was_huge(region.backing(pages.first_chunk()).get())) return;
  // Two pages, as one may be a sample's hole.
  os::split_huge_page(region.run_of(pages).start, std::min(pages.bytes(), 2 * os::page_size()));
}

bool AddressSpace::discard(Region& region, PageRange pages) {
  demote(region, pages);
  return os::discard(region.run_of(pages).start, pages.bytes());
}

void AddressSpace::strip(Region& region, PageRange pages) {
  pages = pages.whole_kernel_pages();
  for (PageRange part; !pages.empty(); pages.begin = part.end) {
    part = {pages.begin, std::min(pages.end, align_up(pages.begin + 1, kChunkPages))};
    if (region.backing(part.first_chunk()).get() == Backing::kReservedHuge) continue;
    if (part.count() != kChunkPages) split(region, part);
    std::ignore = discard(region, part);
  }
}

bool AddressSpace::unmap_chunks(Region& region, PageRange pages) {
  SYMALLOC_ASSERT(region.dirty().all_clear(pages) && region.free_pages().bits().all_clear(pages));
  const Run run = region.run_of(pages);
  const Backing backing = region.backing_at(run.start);
  // Before the call: right after it, another thread may map these addresses again.
  region.set_backing(pages, Backing::kUnmapped);
  page_map_.close_tables(region, run);
  if (unmap(run)) return true;
  // Without their tables they are of no use, and cost only address space.
  const bool is_lost = !page_map_.open_tables(run);
  if (is_lost) std::ignore = os::discard(run.start, run.bytes);
  region.set_backing(pages, is_lost ? Backing::kLost : backing);
  return is_lost;
}

bool AddressSpace::unmap(Run run) {
  if (!os::unmap(run.start, run.bytes)) return false;
  evidence_.note_still_mapped(mapped_.subtract(run.bytes));
  return true;
}

void AddressSpace::set_huge_pages(HugePages mode) {
  if (huge_pages_.exchange(mode) == mode || mode == HugePages::kOnEvidence) return;
  const bool huge = mode == HugePages::kAlways;
  const Backing from = huge ? Backing::kSmallPages : Backing::kTransparentHuge;
  const Backing to = huge ? Backing::kTransparentHuge : Backing::kDemotedHuge;
  for (Region& region : page_map_.regions()) {
    for (size_t chunk = 0; chunk < kRegionChunks; ++chunk) {
      if (!region.backing(chunk).replace(from, to)) continue;
      os::advise_huge_pages(region.run_of(PageRange::of_chunk(chunk)).start, kChunkSize, huge);
      region.free_pages().needs_review.store(true);
    }
  }
}

Run AddressSpace::map_alone(size_t bytes, size_t alignment, Contents contents) {
  Run run{alignment <= kChunkSize ? map_reserved(0, bytes) : 0, bytes};
  const bool is_reserved = static_cast<bool>(run);
  if (!run) run.start = os::map_aligned(bytes, std::max(alignment, kChunkSize));
  if (!run) return {};
  if (page_map_.ensure_region(run.start) == nullptr) {
    std::ignore = os::unmap(run.start, bytes);
    return {};
  }
  mapped_.add(bytes);
  if (is_reserved) return run;
  const bool is_on_evidence = huge_pages_.get() == HugePages::kOnEvidence;
  if (is_on_evidence) evidence_.stake(bytes, page_map_);
  if (is_on_evidence && evidence_.huge_part_of(run, bytes, contents).bytes != bytes) {
    // Advice cuts the mapping in pieces. They can join again only if it had a page before the cut.
    // That page keeps its chunk on small ones, so a mapping that is all on huge pages does without.
    os::advise_huge_pages(run.start, bytes, false);
    *pointer_to<volatile char>(run.end() - 1) = 0;
  }
  advise(run, bytes, contents);
  evidence_.note_handed_out(run, bytes);
  return run;
}

Run AddressSpace::remap_alone(Run run, size_t bytes) {
  // Once the pages have moved there is no way back.
  PageMap::Spare spare(page_map_);
  if (!spare) return {};
  Run moved{os::remap(run.start, run.bytes, bytes), bytes};
  if (!moved && huge_pages_.get() == HugePages::kOnEvidence) {
    // The kernel grows only a mapping that has one advice throughout.
    os::advise_huge_pages(run.start, run.bytes, !evidence_.has_lost_inside());
    moved.start = os::remap(run.start, run.bytes, bytes);
  }
  if (!moved) return {};
  page_map_.ensure_region(moved.start, spare);
  mapped_.add(bytes - run.bytes);
  return moved;
}

bool AddressSpace::adopt_alone(Run run) {
  // One that has moved may be on no chunk's edge, and the pool must know of reserved huge pages.
  if (!is_aligned(run.start, kChunkSize) || huge_pages_.get() == HugePages::kAlways ||
      !open_tables(run)) {
    return false;
  }
  for_each_part(run, [](Region& region, PageRange pages) {
    region.set_backing(pages, Backing::kTransparentHuge);
  });
  return true;
}

void AddressSpace::unmap_alone(Run run) {
  evidence_.judge_before_release(run, page_map_);
  // At the limit on mappings, munmap cannot split one. The memory can still go back.
  if (!unmap(run)) std::ignore = os::discard(run.start, run.bytes);
}

}  // namespace symalloc
