// The half of CentralPool that gives memory back to the system.
//
// A releaser takes free pages like any other thread, so nobody can be using them, and frees them
// again once they are clean.
#include <algorithm>
#include <cstdint>

#include "src/base/assertion.h"
#include "src/os/clock.h"
#include "src/os/memory.h"
#include "src/os/memory_headroom.h"
#include "src/private/pages/central_pool.h"
#include "src/private/pages/validator.h"

namespace symalloc {
namespace {

// Reading a cgroup's files takes about as long as faulting in one huge page.
constexpr size_t kCgroupCheckInterval = 8 * kMiB;
constexpr uint64_t kCgroupCheckMs = 250;

}  // namespace

void CentralPool::release_surplus() {
  const size_t cached = cached_.get();
  budget_.note_cached(cached);
  const uint64_t now = os::now_ms();
  if (const size_t used = used_bytes(), allowed = budget_.allowed(used); cached > allowed) {
    size_t released = release(cached - allowed, Reach::kWholeChunks);
    released +=
        release(subtract_or_zero(cached_.get(), std::max(allowed, budget_.fragments_allowed(used))),
                Reach::kCached);
    budget_.note_released(released, now);
  }
  if (const size_t limit = soft_limit_.get(); limit != 0) {
    release(subtract_or_zero(committed_.get(), limit), Reach::kKeptToo);
  }
  if (budget_.is_period_over(now)) {
    const size_t unused = budget_.end_period(cached_.get());
    if (release(unused, Reach::kCached) < unused) find_forgotten_chunks();
    cgroup_is_unlimited_.set(false);
  }
  // Others in the cgroup can bring it to its limit too.
  if (now > last_cgroup_check_ms_.get() + kCgroupCheckMs) {
    last_cgroup_check_ms_.set(now);
    if (cached > CacheBudget::kBase || kept_.get() != 0) release_near_cgroup_limit(0);
  }
}

// New pages are about to be faulted in, so whatever is cached did not fit the request.
void CentralPool::release_before_growth(size_t bytes) {
  // Some of that is the price of first fit. More must not set a new peak.
  const size_t tolerated = CacheBudget::kBase + used_bytes() / 4;
  const auto release_beyond = [&](size_t cached, Reach reach) {
    release(std::min(subtract_or_zero(cached_.get(), cached),
                     subtract_or_zero(committed_.get() + bytes, peak_.get())),
            reach);
  };
  release_beyond(tolerated, Reach::kWholeChunks);
  release_beyond(tolerated + CacheBudget::kBase, Reach::kCached);
  if (const size_t limit = soft_limit_.get(); limit != 0) {
    release(subtract_or_zero(committed_.get() + bytes, limit), Reach::kKeptToo);
  }
  faulted_since_cgroup_check_.increase(bytes);
  if (faulted_since_cgroup_check_.get() >= kCgroupCheckInterval) release_near_cgroup_limit(bytes);
}

void CentralPool::release_near_cgroup_limit(size_t upcoming_bytes) {
  faulted_since_cgroup_check_.set(0);
  if (cached_bytes() < kChunkSize || cgroup_is_unlimited_.get()) return;
  const auto cgroup = os::cgroup_headroom();
  if (!cgroup) return cgroup_is_unlimited_.set(true);
  if (cgroup->headroom < upcoming_bytes + kCgroupCheckInterval + cgroup->limit / 8) {
    release(SIZE_MAX, Reach::kKeptToo);
    budget_.reset();
  }
}

// A release forgets a chunk whose pages were refused by the kernel, or held for a moment by a
// thread that then put them back.
void CentralPool::find_forgotten_chunks() {
  for (Region* region = page_map().regions().oldest(); region != nullptr;
       region = RegionList::newer(*region)) {
    for (size_t chunk = 0; chunk < kRegionChunks; ++chunk) {
      const PageRange pages = PageRange::of_chunk(chunk);
      if (region->backing(chunk).get() != Backing::kUnmapped &&
          region->dirty().find_set(pages) != pages.end) {
        region->note_cached(pages);
      }
    }
  }
}

size_t CentralPool::trim() {
  find_forgotten_chunks();
  // Only long runs are unmapped, as each hole costs the process a mapping.
  const size_t released = unmap_free_runs(kAloneSize) + release(SIZE_MAX, Reach::kKeptToo);
  budget_.reset();
  return released;
}

// For when the kernel refuses to map more.
void CentralPool::free_address_space() {
  release_spare_mappings(SIZE_MAX, Reach::kKeptToo);
  unmap_free_runs(kChunkSize);
}

// Releases at least `bytes` if it can. Whole chunks go first, as they split no huge page.
size_t CentralPool::release(size_t bytes, Reach reach) {
  if (bytes == 0) return 0;
  size_t released = release_chunks(bytes, reach, true);
  released += release_spare_mappings(subtract_or_zero(bytes, released), reach);
  if (reach != Reach::kWholeChunks) {
    released += release_chunks(subtract_or_zero(bytes, released), reach, false);
  }
  budget_.note_cached(cached_.get());
  return released;
}

size_t CentralPool::release_spare_mappings(size_t bytes, Reach reach) {
  size_t released = 0;
  while (released < bytes) {
    const auto [run, kept] = spare_mappings_.take(bytes - released, reach == Reach::kKeptToo);
    if (!run) break;
    address_space_.unmap_alone(run);
    cache_counter(kept).subtract(run.bytes);
    note_returned(run.bytes);
    released += run.bytes;
  }
  return released;
}

// From the top down, which is what first fit will want last.
size_t CentralPool::release_chunks(size_t bytes, Reach reach, bool whole_only) {
  size_t released = 0;
  for (Region* region = page_map().regions().newest(); region != nullptr && released < bytes;
       region = RegionList::older(*region)) {
    PageBits candidates =
        whole_only ? region->free_chunks_with_cache() : region->chunks_with_cache();
    for (size_t end = kRegionChunks;
         released < bytes && (end = candidates.after_last_set({0, end})) != 0; --end) {
      const size_t chunk = end - 1;
      const PageRange pages = PageRange::of_chunk(chunk);
      candidates.clear({chunk, end});
      if (whole_only && region->free_pages().bits().find_clear(pages) != pages.end) continue;
      released += release_in_chunk(*region, chunk, reach);
    }
  }
  return released;
}

size_t CentralPool::release_in_chunk(Region& region, size_t chunk, Reach reach) {
  const Backing backing = region.backing(chunk).get();
  const size_t unit = backing == Backing::kReservedHuge ? kChunkPages : os::page_size() / kPageSize;
  size_t released = 0;
  PageRange rest = PageRange::of_chunk(chunk);
  for (PageRange run; !(run = region.free_pages().bits().first_stretch(rest)).empty();) {
    rest.begin = run.end;
    if (reach != Reach::kKeptToo && kept_.get() != 0) {
      if (const PageRange kept = region.kept().first_stretch(run); !kept.empty()) {
        run.end = kept.begin;
        rest.begin = kept.end;
        region.chunks_with_cache().set({chunk, chunk + 1});
      }
    }
    run = run.aligned_part(unit);
    // In a huge page, even the pages that we never handed out are resident.
    if (run.empty() ||
        (backing != Backing::kTransparentHuge && region.dirty().find_set(run) == run.end)) {
      continue;
    }
    if (!region.free_pages().take_exactly(run)) {
      region.note_cached(run);
      continue;
    }
    const bool must_unmap = region.backing(chunk).get() == Backing::kReservedHuge;
    if (must_unmap && run.count() != kChunkPages) {  // It was mapped anew since we looked.
      region.free_pages().give(run);
      continue;
    }
    released += release_pages(
        region, run, must_unmap || (address_space_.is_scarce() && run.count() == kChunkPages));
  }
  return released;
}

size_t CentralPool::unmap_free_runs(size_t least_bytes) {
  size_t released = 0;
  for (Region* region = page_map().regions().oldest(); region != nullptr;
       region = RegionList::newer(*region)) {
    PageRange rest{0, kRegionSize / kPageSize};
    for (PageRange run; !(run = region->free_pages().bits().first_stretch(rest)).empty();) {
      rest.begin = run.end;
      run = run.aligned_part(kChunkPages);
      if (run.empty() || run.bytes() < least_bytes) continue;
      // A chunk at a time, since neighbours may differ in their backing.
      for (size_t chunk = run.end / kChunkPages; chunk-- > run.begin / kChunkPages;) {
        const PageRange pages = PageRange::of_chunk(chunk);
        if (region->free_pages().take_exactly(pages))
          released += release_pages(*region, pages, true);
      }
    }
  }
  return released;
}

// Afterwards the pages are free or unmapped.
size_t CentralPool::release_pages(Region& region, PageRange pages, bool by_unmapping) {
  SYMALLOC_ASSERT(region.free_pages().bits().all_clear(pages));
  SYMALLOC_ASSERT(region.backing(pages.begin / kChunkPages).get() != Backing::kUnmapped);
  SYMALLOC_VALIDATE(validate_unlabelled(region, region.run_of(pages)));
  // munmap can fail where madvise would not, at the limit on mappings. So it comes second.
  const bool is_discarded =
      region.backing(pages.begin / kChunkPages).get() != Backing::kReservedHuge &&
      address_space_.discard(region, pages);
  if (!is_discarded && !by_unmapping) {
    region.free_pages().give(pages);
    return 0;
  }
  // Cleared while the addresses are still ours.
  const size_t dirty = region.dirty().clear(pages) * kPageSize;
  const size_t kept = kept_.get() == 0 ? 0 : region.kept().clear(pages) * kPageSize;
  SYMALLOC_ASSERT(kept <= dirty && region.kept().all_clear(pages));
  kept_.subtract(kept);
  cached_.subtract(dirty - kept);
  const bool is_unmapped = by_unmapping && address_space_.unmap_chunk(region, pages);
  const bool is_released = is_discarded || is_unmapped;
  if (is_released) {
    note_returned(dirty);
  } else {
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
