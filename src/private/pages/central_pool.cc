// Taking and giving. Release to the system is in release.cc.
#include "src/private/pages/central_pool.h"

#include <algorithm>
#include <cstring>

#include "src/base/assertion.h"
#include "src/os/clock.h"
#include "src/private/pages/validator.h"

namespace symalloc {
namespace {

// A calloc this large is often a table that stays mostly untouched, which huge pages would fill.
constexpr size_t kSparseSize = 256 * kMiB;

void zero_dirty_pages(Region& region, PageRange pages) {
  for (PageRange dirty; !(dirty = region.dirty().first_stretch(pages)).empty();) {
    std::memset(pointer_to(region.run_of(dirty).start), 0, dirty.bytes());
    pages.begin = dirty.end;
  }
}

}  // namespace

Run CentralPool::take(size_t bytes, size_t alignment, Contents contents) {
  SYMALLOC_ASSERT(is_aligned(bytes, kPageSize) && bytes < kAloneSize && alignment <= kChunkSize);
  // This repeats only when other threads took what we mapped, and so made progress.
  for (bool has_made_room = false;;) {
    if (const auto [region, pages] = page_map().regions().take(bytes, alignment);
        region != nullptr) {
      SYMALLOC_ASSERT(is_aligned(region->run_of(pages).start, alignment));
      return hand_out(*region, pages, contents) ? region->run_of(pages) : Run{};
    }
    if (const size_t limit = hard_limit_.get(); limit != 0 && used_bytes() + bytes > limit)
      return {};
    if (address_space_.grow(bytes)) continue;
    if (has_made_room) return {};
    free_address_space();
    has_made_room = true;
  }
}

bool CentralPool::extend(Run run, size_t bytes) {
  Region& region = *page_map().region_of(run.start);
  SYMALLOC_ASSERT(region.free_pages().bits().all_clear(region.pages_of(run)));
  if (bytes > region.range().end() - run.end()) return false;
  const PageRange pages = region.pages_of({run.end(), bytes});
  const PageRange missing{region.free_pages().bits().find_clear(pages), pages.end};
  // At the pool's edge there is nothing in the way, so move the edge.
  if (!missing.empty() &&
      (region.backing(missing.begin / kChunkPages).get() != Backing::kUnmapped ||
       missing.bytes() >= kAloneSize ||
       !address_space_.grow_at(region.run_of(missing).start, missing.bytes()))) {
    return false;
  }
  return region.free_pages().take_exactly(pages) && hand_out(region, pages, Contents::kAny);
}

// Moves pages that the caller has just claimed to "in use", or frees them again and fails.
bool CentralPool::hand_out(Region& region, PageRange pages, Contents contents) {
  SYMALLOC_ASSERT(region.backing(pages.begin / kChunkPages).get() != Backing::kUnmapped);
  SYMALLOC_VALIDATE(validate_unlabelled(region, region.run_of(pages)));
  const size_t dirty = region.dirty().count(pages) * kPageSize;
  const size_t kept = kept_.get() == 0 ? 0 : region.kept().clear(pages) * kPageSize;
  SYMALLOC_ASSERT(kept <= dirty && region.kept().all_clear(pages));
  if (kept != 0) kept_.subtract(kept);
  if (dirty != kept) budget_.note_cached(cached_.subtract(dirty - kept));
  if (dirty != pages.bytes() && !commit(pages.bytes() - dirty)) {
    cached_.add(dirty);
    region.free_pages().give(pages);
    region.note_cached(pages);
    return false;
  }
  if (contents == Contents::kZero) zero_dirty_pages(region, pages);
  if (dirty != pages.bytes()) {
    region.dirty().set(pages);
    note_peak();
    const Run run = region.run_of(pages);
    if (contents == Contents::kSoonWritten &&
        region.backing_at(run.start) != Backing::kTransparentHuge)
      os::populate(run.start, run.bytes);
  }
  return true;
}

// Accounts for memory that the program is about to fault in, unless the hard limit forbids it.
bool CentralPool::commit(size_t bytes) {
  const size_t limit = hard_limit_.get();
  if (limit != 0 && used_bytes() + bytes > limit) return false;
  budget_.note_faulted(bytes, os::now_ms());
  release_before_growth(bytes);
  const size_t committed = committed_.add(bytes);
  if (limit != 0 && committed > limit) {
    release(committed - limit, Reach::kKeptToo);
    if (committed_.get() > limit) {
      committed_.subtract(bytes);
      return false;
    }
  }
  return true;
}

void CentralPool::give(Run run) { take_back(run, false); }

void CentralPool::give_block(Run run) { take_back(run, should_keep(run.bytes)); }

bool CentralPool::should_keep(size_t bytes) const {
  const size_t threshold = huge_size_threshold_.get();
  return threshold != 0 && bytes > threshold;
}

void CentralPool::take_back(Run run, bool keep) {
  Region& region = *page_map().region_of(run.start);
  const PageRange pages = region.pages_of(run);
  SYMALLOC_ASSERT(region.dirty().all_set(pages) && region.kept().all_clear(pages));
  SYMALLOC_ASSERT(region.tag(run.start).get() == 0 && region.detail(run.start).get() == 0);
  SYMALLOC_VALIDATE(validate_unlabelled(region, run));
  if (keep) region.kept().set(pages);
  cache_counter(keep).add(run.bytes);
  region.free_pages().give(pages);
  region.note_cached(pages);
  release_surplus();
}

Run CentralPool::take_alone(size_t bytes, size_t alignment, Contents contents) {
  SYMALLOC_ASSERT(is_aligned(bytes, kChunkSize));
  // For zeroes a new mapping is no dearer than memset, and is free where it stays untouched.
  if (contents == Contents::kAny && alignment <= kPageSize) {
    if (const Run run = reuse_spare_mapping(bytes)) return run;
  }
  const bool may_stay_sparse = contents == Contents::kZero && bytes >= kSparseSize;
  Run run = address_space_.map_alone(bytes, alignment, may_stay_sparse);
  if (!run) {
    free_address_space();
    run = address_space_.map_alone(bytes, alignment, may_stay_sparse);
  }
  if (run && !commit(bytes)) {
    address_space_.unmap_alone(run);
    return {};
  }
  note_peak();
  return run;
}

Run CentralPool::reuse_spare_mapping(size_t bytes) {
  const auto [spare, kept] = spare_mappings_.take(bytes, true);
  if (!spare) return {};
  cache_counter(kept).subtract(spare.bytes);
  budget_.note_cached(cached_.get());
  if (spare.bytes >= bytes && spare.bytes - bytes <= bytes / 8) return spare;
  if (const Run resized = resize_alone(spare, bytes)) return resized;
  give_alone(spare);
  return {};
}

void CentralPool::give_alone(Run run) {
  SYMALLOC_ASSERT(run && is_aligned(run.bytes, kChunkSize));
  const bool keep = should_keep(run.bytes);
  cache_counter(keep).add(run.bytes);
  // One that cannot stay must not push the rest of the cache out first.
  if ((!keep && run.bytes > budget_.allowed(used_bytes())) || !spare_mappings_.put({run, keep})) {
    address_space_.unmap_alone(run);
    cache_counter(keep).subtract(run.bytes);
    note_returned(run.bytes);
    budget_.note_released(run.bytes, os::now_ms());
  }
  release_surplus();
}

Run CentralPool::resize_alone(Run run, size_t bytes) {
  SYMALLOC_ASSERT(bytes != 0 && is_aligned(bytes | run.bytes, kChunkSize));
  if (bytes <= run.bytes) {
    const Run shrunk = address_space_.remap_alone(run, bytes);
    if (shrunk) note_returned(run.bytes - bytes);
    return shrunk;
  }
  // Committed first, as a mapping that has moved cannot be put back.
  if (!commit(bytes - run.bytes)) return {};
  const Run grown = address_space_.remap_alone(run, bytes);
  if (!grown) committed_.subtract(bytes - run.bytes);
  note_peak();
  return grown;
}

// The count can run ahead, by a request that the kernel is about to refuse.
void CentralPool::note_peak() {
  if (const size_t committed = committed_.get(); committed <= address_space_.mapped_bytes()) {
    peak_.raise_to(committed);
  }
}

size_t CentralPool::largest_free_bytes() {
  size_t largest = spare_mappings_.largest();
  for (Region* region = page_map().regions().oldest(); region != nullptr;
       region = RegionList::newer(*region)) {
    const size_t longest = region->free_pages().longest_run() * kPageSize;
    largest = std::max(largest, std::min(longest, kAloneSize - kPageSize));
  }
  return largest;
}

}  // namespace symalloc
