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

void CentralPool::release_surplus() {
  budget_.note_cached(cached_.get());
  release_unused_now();
  if (const size_t used = used_bytes(); cached_.get() > budget_.allowed(used)) {
    const auto release_beyond = [this](size_t allowed, Reach reach) {
      return release(subtract_or_zero(cached_.get(), allowed), reach);
    };
    size_t released = release_beyond(budget_.allowed(used), Reach::kWholeChunks);
    released += release_beyond(budget_.fragments_allowed(used), Reach::kFragmentsToo);
    budget_.note_released(released, os::now_ms());
  }
  if (const size_t limit = budget_.soft_limit.get(); limit != 0) {
    release(subtract_or_zero(committed_.get(), limit), Reach::kFragmentsToo);
  }
}

void CentralPool::release_unused_now() {
  const uint64_t now = os::now_ms();
  const size_t unused = budget_.take_unused(cached_.get(), now);
  if (release(unused, Reach::kFragmentsToo) < unused) find_forgotten_chunks();
  const bool holds_much = cached_.get() > tuning::kBaseCache;
  if (holds_much_.get() != holds_much) holds_much_.set(holds_much);
  // Others in the cgroup can bring it to its limit too.
  if (holds_much) release_if_short(0, now);
}

// New pages are about to be faulted in, so whatever is cached did not fit the request.
void CentralPool::release_before_growth(size_t bytes, Pages request) {
  const uint64_t now = os::now_ms();
  budget_.note_faulted(bytes, now);
  const size_t misfits = budget_.misfits_allowed(used_bytes(), request.bytes());
  release(std::min(subtract_or_zero(cached_.get(), misfits),
                   subtract_or_zero(committed_.get() + bytes, peak_.get())),
          Reach::kFragmentsToo);
  if (const size_t limit = budget_.soft_limit.get(); limit != 0) {
    release(subtract_or_zero(committed_.get() + bytes, limit), Reach::kFragmentsToo);
  }
  if (cached_.get() >= kChunkSize) release_if_short(bytes, now);
}

void CentralPool::release_if_short(size_t upcoming_bytes, uint64_t now_ms) {
  if (!budget_.is_short_of_memory(upcoming_bytes, now_ms)) return;
  release(SIZE_MAX, Reach::kFragmentsToo);
  budget_.reset();
}

// A release forgets a chunk whose pages were refused by the kernel, or held for a moment by a
// thread that then put them back.
void CentralPool::find_forgotten_chunks() {
  for (Region& region : page_map().regions()) {
    for (size_t chunk = 0; chunk < kRegionChunks; ++chunk) {
      const PageRange pages = PageRange::of_chunk(chunk);
      if (region.backing(chunk).get() != Backing::kUnmapped &&
          region.dirty().find_set(pages) != pages.end) {
        region.note_cached(pages);
      }
    }
  }
}

size_t CentralPool::trim() {
  find_forgotten_chunks();
  size_t released = unmap_free_chunks(false);
  released += release(SIZE_MAX, Reach::kFragmentsToo);
  budget_.reset();
  return released;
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

// From the top down, which is what first fit will want last.
size_t CentralPool::release_chunks(size_t bytes, Reach reach) {
  const bool whole_only = reach == Reach::kWholeChunks;
  size_t released = 0;
  for (Region* region = page_map().regions().newest(); region != nullptr && released < bytes;
       region = RegionList::older(*region)) {
    PageBits candidates =
        whole_only ? region->free_chunks_with_cache() : region->chunks_with_cache();
    for (size_t end = kRegionChunks;
         released < bytes && (end = candidates.after_last_set({0, end})) != 0; --end) {
      const size_t chunk = end - 1;
      candidates.clear({chunk, end});
      if (!whole_only || region->is_free(chunk)) released += release_in_chunk(*region, chunk);
    }
  }
  return released;
}

size_t CentralPool::release_in_chunk(Region& region, size_t chunk) {
  const Backing backing = region.backing(chunk).get();
  const size_t unit = backing == Backing::kReservedHuge ? kChunkPages : os::page_size() / kPageSize;
  size_t released = 0;
  PageRange rest = PageRange::of_chunk(chunk);
  for (PageRange run; !(run = region.free_pages().bits().first_stretch(rest)).empty();) {
    rest.begin = run.end;
    run = {align_up(run.begin, unit), align_down(run.end, unit)};
    // In a huge page, even the pages that we never handed out are resident.
    if (run.empty() ||
        (backing != Backing::kTransparentHuge && region.dirty().find_set(run) == run.end)) {
      continue;
    }
    if (!region.free_pages().take_exactly(run)) {
      region.note_cached(run);
      continue;
    }
    released += release_pages(region, run, false);
  }
  if (region.backing(chunk).get() == Backing::kUnmapped) unmap_clean_neighbours(region, chunk);
  return released;
}

// They were never used, or were only discarded as they would have cut a mapping.
void CentralPool::unmap_clean_neighbours(Region& region, size_t chunk) {
  for (const size_t step : {size_t{1}, SIZE_MAX}) {
    for (size_t next = chunk + step; next < kRegionChunks && region.is_free(next); next += step) {
      const PageRange pages = PageRange::of_chunk(next);
      if (region.dirty().find_set(pages) != pages.end || !region.free_pages().take_exactly(pages)) {
        break;
      }
      release_pages(region, pages, true);
    }
  }
}

// Without regard to the count of mappings, it is for when the kernel refuses to map more.
size_t CentralPool::unmap_free_chunks(bool at_any_cost) {
  size_t released = 0;
  for (Region& region : page_map().regions()) {
    for (size_t chunk = kRegionChunks; chunk-- != 0;) {
      const PageRange pages = PageRange::of_chunk(chunk);
      if (region.backing(chunk).get() != Backing::kUnmapped && region.is_free(chunk) &&
          region.free_pages().take_exactly(pages)) {
        released += release_pages(region, pages, at_any_cost);
      }
    }
  }
  return released;
}

// Afterwards the pages are free or unmapped.
size_t CentralPool::release_pages(Region& region, PageRange pages, bool must_unmap) {
  const size_t chunk = pages.begin / kChunkPages;
  SYMALLOC_ASSERT(region.free_pages().bits().all_clear(pages));
  SYMALLOC_ASSERT(region.backing(chunk).get() != Backing::kUnmapped);
  SYMALLOC_VALIDATE(validate_unlabelled(region, region.run_of(pages)));
  address_space_.evidence().judge_before_release(region.run_of(pages), page_map());
  const bool is_reserved = region.backing(chunk).get() == Backing::kReservedHuge;
  const bool should_unmap =
      pages.count() == kChunkPages &&
      (must_unmap || is_reserved || !AddressSpace::would_cut_too_often(region, chunk));
  // Cleared while the addresses are still ours.
  const size_t dirty = region.dirty().clear(pages) * kPageSize;
  cached_.subtract(dirty);
  const bool is_unmapped = should_unmap && address_space_.unmap_chunk(region, chunk);
  // munmap can fail where madvise would not, at the limit on mappings.
  const bool is_released = is_unmapped || (!is_reserved && address_space_.discard(region, pages));
  if (is_released) {
    note_returned(dirty);
  } else if (dirty != 0) {
    // Which pages were clean is forgotten, so all count as dirty.
    region.dirty().set(pages);
    committed_.add(pages.bytes() - dirty);
    cached_.add(pages.bytes());
  }
  if (!is_unmapped) region.free_pages().give(pages);
  return is_released ? dirty : 0;
}

void CentralPool::note_returned(size_t bytes) {
  committed_.subtract(bytes);
  returned_.add(bytes);
}

}  // namespace symalloc
