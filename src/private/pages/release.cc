// The half of CentralPool that gives memory back to the system.
//
// A releaser takes free pages like any other thread, so nobody can be using them. A whole chunk is
// then unmapped. Fewer pages are discarded, and freed again once they are clean.
#include <algorithm>
#include <cstdint>

#include "src/base/assertion.h"
#include "src/os/clock.h"
#include "src/os/memory.h"
#include "src/private/pages/central_pool.h"
#include "src/private/pages/validator.h"

namespace symalloc {
namespace {

void note_every_chunk(Region& region) {
  region.refused_chunks().clear({0, kRegionChunks});
  for (size_t chunk = 0; chunk < kRegionChunks; ++chunk) {
    if (region.backing(chunk).get() != Backing::kUnmapped)
      region.note_cached(PageRange::of_chunk(chunk));
  }
}

}  // namespace

void CentralPool::release_surplus() {
  const uint64_t now = os::now_ms();
  release_unused(now);
  release_beyond_budget(now);
}

void CentralPool::release_beyond_budget(uint64_t now_ms) {
  budget_.note_cached(cached_.get());
  if (!holds_much_.get() && may_hold_much()) {
    holds_much_.set(true);
    release_if_short(0, now_ms);
  }
  if (const size_t used = rough_used(); cached_.get() > budget_.tolerated(used)) {
    const auto release_beyond = [this](size_t allowed, Reach reach) {
      return release(subtract_or_zero(cached_.get(), allowed), reach);
    };
    size_t released = release_beyond(budget_.allowed(used), Reach::kWholeChunks);
    released += release_beyond(budget_.fragments_allowed(used), Reach::kFragmentsToo);
    budget_.note_released(released, now_ms);
  }
  release_beyond_soft_limit(0);
}

void CentralPool::release_beyond_soft_limit(size_t upcoming_bytes) {
  if (const size_t limit = budget_.soft_limit.get(); limit != 0) {
    release(subtract_or_zero(committed_.get() + upcoming_bytes, limit), Reach::kFragmentsToo);
  }
}

// The clock is coarse, so most slow calls find nothing new.
void CentralPool::release_unused_once_a_tick() {
  const uint64_t now = os::now_ms();
  if (last_tick_ms_.get() == now) return;
  last_tick_ms_.set(now);
  release_unused(now);
}

void CentralPool::release_unused(uint64_t now_ms) {
  if (budget_.is_period_over(now_ms)) catch_up_counts();
  const size_t unused = budget_.take_unused(cached_.get(), now_ms);
  // With the last of the cache go the clean pages of huge ones, which no counter shows.
  const bool is_all = unused >= std::max(cached_.get(), kChunkSize);
  if (is_all || release(unused, Reach::kFragmentsToo) < unused) review_regions();
  if (is_all) release(SIZE_MAX, Reach::kFragmentsToo);
  const bool holds_much = may_hold_much();
  if (holds_much_.get() != holds_much) holds_much_.set(holds_much);
  // Others in the cgroup can bring it to its limit too.
  if (holds_much) release_if_short(0, now_ms);
}

// New pages are about to be faulted in, so whatever is cached did not fit the request.
void CentralPool::release_before_growth(size_t bytes, Pages request) {
  const uint64_t now = os::now_ms();
  budget_.note_faulted(bytes, now);
  const size_t misfits = budget_.misfits_allowed(rough_used(), request.bytes());
  // A program that has asked for huge pages would soon have none left.
  const bool may_split = address_space_.huge_pages() != HugePages::kAlways;
  release(std::min(subtract_or_zero(cached_.get(), misfits),
                   subtract_or_zero(committed_.get() + bytes, peak_.get())),
          may_split ? Reach::kFragmentsToo : Reach::kWholeChunks);
  release_beyond_soft_limit(bytes);
  if (cached_.get() >= kChunkSize) release_if_short(bytes, now);
}

void CentralPool::release_if_short(size_t upcoming_bytes, uint64_t now_ms) {
  if (cached_.get() < budget_.parameters.least_cached() ||
      !budget_.is_short_of_memory(upcoming_bytes, now_ms)) {
    return;
  }
  release(SIZE_MAX, Reach::kFragmentsToo);
  budget_.reset();
}

// A release forgets a chunk whose pages were refused by the kernel, or held for a moment by a
// thread that then put them back. One that was never used was never noted.
void CentralPool::review_regions() {
  for (Region& region : page_map().regions()) {
    if (region.free_pages().needs_review.exchange(false)) note_every_chunk(region);
  }
}

void CentralPool::unmap_free_chunks() {
  for (Region& region : page_map().regions()) note_every_chunk(region);
  release_chunks(SIZE_MAX, Reach::kWholeChunksAtAnyCost);
}

size_t CentralPool::trim(size_t kept_bytes) {
  catch_up_counts();
  review_regions();
  budget_.reset();
  return release(kept_bytes == 0 ? SIZE_MAX : subtract_or_zero(cached_.get(), kept_bytes),
                 Reach::kFragmentsToo);
}

// The free pages of every chunk that the run touches.
void CentralPool::release_around(Run run) {
  Region& region = page_map().region_holding(run.start);
  const PageRange pages = region.pages_of(run);
  for (size_t end = pages.last_chunk() + 1; end > pages.first_chunk() && may_release(); --end) {
    if (region.is_free(end - 1)) {
      release_free_chunks(region, end - 1, (end - pages.first_chunk()) * kChunkSize,
                          Reach::kWholeChunks);
    } else {
      release_fragments(region, end - 1);
    }
  }
}

// Releases at least `bytes` if it can. Whole chunks go first, as they split no huge page.
size_t CentralPool::release(size_t bytes, Reach reach) {
  if (bytes == 0) return 0;
  size_t released = release_chunks(bytes, Reach::kWholeChunks);
  if (reach == Reach::kFragmentsToo) {
    released += release_chunks(subtract_or_zero(bytes, released), reach);
  }
  budget_.note_cached(cached_.get());
  return released;
}

// Whole chunks go from the top down, which is what first fit will want last. Fragments go in a
// round: those that are freed where the last release was are the next to merge and be used.
size_t CentralPool::release_chunks(size_t bytes, Reach reach) {
  if (!may_release()) return 0;
  size_t released = 0;
  for (Region* region = page_map().regions().newest(); region != nullptr && released < bytes;
       region = RegionList::older(*region)) {
    const size_t last = reach == Reach::kFragmentsToo ? region->last_swept().get() : 0;
    for (const PageRange chunks : {PageRange{0, last}, PageRange{last, kRegionChunks}})
      released += release_among(*region, chunks, subtract_or_zero(bytes, released), reach);
  }
  return released;
}

size_t CentralPool::release_among(Region& region, PageRange chunks, size_t bytes, Reach reach) {
  const bool whole_only = reach != Reach::kFragmentsToo;
  PageBits candidates = whole_only ? region.free_chunks_with_cache() : region.chunks_with_cache();
  size_t released = 0;
  while (released < bytes && (chunks.end = candidates.after_last_set(chunks)) != chunks.begin) {
    const size_t chunk = --chunks.end;
    candidates.clear({chunk, chunk + 1});
    if (region.is_free(chunk)) {
      released += release_free_chunks(region, chunk, bytes - released, reach);
    } else if (!whole_only) {
      region.last_swept().set(chunk);
      released += release_fragments(region, chunk);
    }
  }
  return released;
}

// In one call: that chunk, and as many just below it as `wanted` takes.
size_t CentralPool::release_free_chunks(Region& region, size_t chunk, size_t wanted, Reach reach) {
  PageRange pages = PageRange::of_chunk(chunk);
  if (!region.take_chunk(chunk)) {
    region.note_cached(pages);
    return 0;
  }
  for (size_t next = chunk - 1; pages.bytes() < wanted && region.take_chunk(next); --next) {
    if (region.backing(next).get() != region.backing(chunk).get()) {
      region.give_cached(PageRange::of_chunk(next));
      break;
    }
    pages.begin -= kChunkPages;
  }
  const size_t released = release_pages(region, pages, reach == Reach::kWholeChunksAtAnyCost);
  if (region.backing(chunk).get() == Backing::kUnmapped) {
    unmap_clean_chunks(region, pages.last_chunk() + 1, 1);
    unmap_clean_chunks(region, pages.first_chunk() - 1, -1);
  }
  return released;
}

// They were never used, or were only discarded as they would have cut a mapping.
void CentralPool::unmap_clean_chunks(Region& region, size_t chunk, ptrdiff_t step) {
  for (; chunk < kRegionChunks; chunk += static_cast<size_t>(step)) {
    const PageRange pages = PageRange::of_chunk(chunk);
    if (region.dirty().count(pages) != 0 || !region.take_chunk(chunk)) return;
    release_pages(region, pages, true);
  }
}

size_t CentralPool::release_fragments(Region& region, size_t chunk) {
  const Backing backing = region.backing(chunk).get();
  if (backing == Backing::kReservedHuge || region.refused_chunks().is_set(chunk)) return 0;
  // In a huge page, even the pages that we never handed out are resident.
  const bool is_huge = backing == Backing::kTransparentHuge || backing == Backing::kDemotedHuge;
  size_t released = 0;
  PageRange rest = PageRange::of_chunk(chunk);
  for (PageRange run; !(run = region.free_pages().bits().first_stretch(rest)).empty();) {
    rest.begin = run.end;
    run = run.whole_kernel_pages();
    if (run.empty() || (!is_huge && region.dirty().find_set(run) == run.end)) continue;
    if (!region.free_pages().take_exactly(run)) {
      region.note_cached(run);
      continue;
    }
    if (released == 0) {
      address_space_.split(region, run);
      region.backing(chunk).replace(Backing::kDemotedHuge, Backing::kSplitHuge);
    }
    released += release_pages(region, run, false);
  }
  return released;
}

// Afterwards the pages are free or unmapped.
size_t CentralPool::release_pages(Region& region, PageRange pages, bool must_unmap) {
  const size_t chunk = pages.first_chunk();
  SYMALLOC_ASSERT(region.free_pages().bits().all_clear(pages));
  SYMALLOC_ASSERT(region.backing(chunk).get() != Backing::kUnmapped);
  SYMALLOC_VALIDATE(validate_unlabelled(region, region.run_of(pages)));
  address_space_.evidence().judge_before_release(region.run_of(pages), page_map());
  const bool is_reserved = region.backing(chunk).get() == Backing::kReservedHuge;
  const bool should_unmap =
      pages.count() >= kChunkPages &&
      (must_unmap || is_reserved || !address_space_.would_cut_too_often(region, pages));
  // Cleared while the addresses are still ours.
  const size_t dirty = region.dirty().clear(pages) * kPageSize;
  // Before the call and in this order, or they would count as in use against the hard limit.
  committed_.subtract(dirty);
  cached_.subtract(dirty);
  const bool is_unmapped = should_unmap && address_space_.unmap_chunks(region, pages);
  // munmap can fail where madvise would not, at the limit on mappings.
  const bool is_released = is_unmapped || (!is_reserved && address_space_.discard(region, pages));
  if (is_released) {
    returned_.add(dirty);
  } else if (dirty != 0) {
    // Which pages were clean is forgotten, so all count as dirty.
    region.dirty().set(pages);
    cached_.add(pages.bytes());
    committed_.add(pages.bytes());
  }
  if (!is_unmapped) region.free_pages().give(pages);
  if (!is_released) {
    // Under mlockall, every free would otherwise ask again.
    region.refused_chunks().set({chunk, pages.last_chunk() + 1});
    region.free_pages().needs_review.store(true);
  }
  return is_released ? dirty : 0;
}

void CentralPool::note_returned(size_t bytes) {
  committed_.subtract(bytes);
  returned_.add(bytes);
  note_use();
}

}  // namespace symalloc
