// Taking and giving. Release to the system is in release.cc.
#include "src/private/pages/central_pool.h"

#include <algorithm>
#include <array>
#include <cstring>

#include "src/base/assertion.h"
#include "src/os/clock.h"
#include "src/os/sandbox.h"
#include "src/private/pages/validator.h"

namespace symalloc {
namespace {

// A byte for each of the thread's last sizes, which seldom is the same for two.
SYMALLOC_THREAD_LOCAL std::array<uint8_t, tuning::kSizesRemembered> recent_sizes{};

void zero_dirty_pages(Region& region, PageRange pages) {
  for (PageRange dirty; !(dirty = region.dirty().first_stretch(pages)).empty();) {
    std::memset(pointer_to(region.run_of(dirty).start), 0, dirty.bytes());
    pages.begin = dirty.end;
  }
}

}  // namespace

Run CentralPool::take_between(Pages least, Pages most, Contents contents) {
  const Run run = take(least, most, kPageSize, contents);
  // The hard limit may have room for fewer.
  return run || least == most ? run : take(least, least, kPageSize, contents);
}

Run CentralPool::take(Pages least, Pages most, size_t alignment, Contents contents) {
  SYMALLOC_ASSERT(most.bytes() <= kLongestRun && alignment <= kChunkSize);
  // This repeats only when other threads took what we mapped, and so made progress.
  for (bool has_made_room = false;;) {
    if (const auto [region, pages] = page_map().regions().take(least, most, alignment);
        region != nullptr) {
      SYMALLOC_ASSERT(is_aligned(region->run_of(pages).start, alignment));
      if (alignment > kPageSize) address_space_.evidence().note_aligned(pages.bytes(), alignment);
      return hand_out(*region, pages, least, contents) ? region->run_of(pages) : Run{};
    }
    const size_t limit = budget_.hard_limit.get();
    if (limit != 0 && used_bytes() + least.bytes() > limit) return {};
    if (address_space_.grow(least, alignment, contents, budget_.parameters.top_pad())) continue;
    if (has_made_room) return {};
    unmap_free_chunks();
    has_made_room = true;
  }
}

bool CentralPool::may_be_array(size_t size) {
  const Pages pages = Pages::covering(size);
  const auto hash = static_cast<uint8_t>(pages.count() % UINT8_MAX + 1);
  if (std::find(recent_sizes.begin(), recent_sizes.end(), hash) == recent_sizes.end()) {
    std::shift_right(recent_sizes.begin(), recent_sizes.end(), 1);
    recent_sizes[0] = hash;
    return false;
  }
  const bool may_be_stack = address_space_.evidence().is_barely_written() &&
                            rough_used() / tuning::kBlocksAlwaysStaggered > size;
  return !may_be_stack && !strips(pages);
}

bool CentralPool::extend(Run run, Pages more) {
  Region& region = page_map().region_holding(run.start);
  SYMALLOC_ASSERT(region.free_pages().bits().all_clear(region.pages_of(run)));
  if (more.bytes() > region.range().end() - run.end()) return false;
  const PageRange pages = region.pages_of({run.end(), more.bytes()});
  const PageRange missing{region.free_pages().bits().find_clear(pages), pages.end};
  // At the pool's edge there is nothing in the way, so move the edge.
  if (!missing.empty() &&
      (!is_aligned(missing.begin, kChunkPages) ||
       region.backing(missing.first_chunk()).get() != Backing::kUnmapped ||
       is_better_alone(run.bytes + more.bytes()) ||
       !address_space_.grow_at(region.run_of(missing).start, missing.bytes()))) {
    return false;
  }
  return region.free_pages().take_exactly(pages) &&
         hand_out(region, pages, run.pages() + more, Contents::kAny);
}

// Moves pages that the caller has just claimed to "in use", or frees them again and fails.
bool CentralPool::hand_out(Region& region, PageRange pages, Pages request, Contents contents) {
  SYMALLOC_ASSERT(region.backing(pages.first_chunk()).get() != Backing::kUnmapped);
  SYMALLOC_VALIDATE(validate_unlabelled(region, region.run_of(pages)));
  const size_t dirty = region.dirty().count(pages) * kPageSize;
  const size_t clean = pages.bytes() - dirty;
  if (dirty != 0) budget_.note_cached(cached_.subtract(dirty));
  if (clean != 0 && !commit(clean, request)) {
    cached_.add(dirty);
    region.give_cached(pages);
    return false;
  }
  if (contents == Contents::kZero) zero_dirty_pages(region, pages);
  if (contents == Contents::kAny && may_strip() &&
      (dirty != 0 || region.backing(pages.last_chunk()).get() != Backing::kSmallPages) &&
      sparse_size_.should_strip(region.run_of(pages), request)) {
    address_space_.strip(region, pages);
  } else if (clean != 0 && contents != Contents::kZero && !sparse_size_.is(request)) {
    address_space_.regain_huge_pages(region, pages, contents);
  }
  if (clean != 0) {
    region.dirty().set(pages);
    sparse_size_.note_faulted(clean, request);
    note_peak();
    if (contents != Contents::kSmallBlocks)
      address_space_.evidence().note_handed_out(region.run_of(pages), clean);
  }
  note_use();
  return true;
}

// Accounts for memory that the program is about to fault in, unless the hard limit forbids it.
bool CentralPool::commit(size_t bytes, Pages request) {
  const size_t limit = budget_.hard_limit.get();
  if (limit != 0 && used_bytes() + bytes > limit) return false;
  release_before_growth(bytes, request);
  committed_.add(bytes);
  // Exactly, as a thread that has not yet seen the limit may have chosen a batch.
  if (const size_t committed = limit != 0 ? committed_bytes() : 0; committed > limit) {
    if (release(committed - limit, Reach::kFragmentsToo) < committed - limit) {
      review_regions();
      release(subtract_or_zero(committed_bytes(), limit), Reach::kFragmentsToo);
    }
    if (committed_bytes() > limit) {
      committed_.subtract(bytes);
      return false;
    }
  }
  return true;
}

void CentralPool::give_block(Run run) {
  take_back(run, budget_.is_over_threshold(run.bytes));
  if (budget_.parameters.wants_mapped(run.bytes)) release_around(run);
}

void CentralPool::take_back(Run run, bool is_exempt) {
  Region& region = page_map().region_holding(run.start);
  const PageRange pages = region.pages_of(run);
  SYMALLOC_ASSERT(region.dirty().all_set(pages));
  SYMALLOC_ASSERT(region.tag(run.start).get() == 0 && region.detail(run.start).get() == 0);
  SYMALLOC_VALIDATE(validate_unlabelled(region, run));
  // First, or this free would hide that the program has been idle.
  const uint64_t now = os::now_ms();
  release_unused(now);
  budget_.note_freed(now);
  sparse_size_.note_freed(run);
  cached_.add(run.bytes);
  if (is_exempt) budget_.note_exempt(run.bytes);
  region.give_cached(pages);
  // What is left of a huge page is not worth its address space, and a new chunk can be huge again.
  const size_t chunk = pages.first_chunk();
  if (was_huge(region.backing(chunk).get()) && !is_exempt && region.is_free(chunk) &&
      cached_.get() > budget_.parameters.least_cached() && may_release()) {
    budget_.note_released(release_free_chunks(region, chunk, 0, Reach::kWholeChunks), now);
  }
  release_beyond_budget(now);
  note_use();
}

bool CentralPool::is_better_alone(size_t bytes) const {
  if (bytes < tuning::kAloneSize) return false;
  if (budget_.parameters.wants_pooled(bytes)) return bytes > kLongestRun;
  const size_t longest = budget_.is_over_threshold(bytes) ? kLongestRun : kLongestUsualRun;
  // In a sandbox only a new mapping is sure to be rid of what its last owner advised.
  return bytes > longest || budget_.parameters.wants_mapped(bytes) || os::is_sandboxed() ||
         !budget_.would_keep(bytes, rough_used(), os::now_ms());
}

Run CentralPool::take_alone(size_t bytes, size_t alignment, Contents contents) {
  SYMALLOC_ASSERT(is_aligned(bytes, kChunkSize));
  Run run = address_space_.map_alone(bytes, alignment, contents);
  if (!run) {
    unmap_free_chunks();
    run = address_space_.map_alone(bytes, alignment, contents);
  }
  if (run && !commit(bytes, run.pages())) {
    address_space_.unmap_alone(run);
    return {};
  }
  note_peak();
  note_use();
  return run;
}

void CentralPool::give_alone(Run run) {
  SYMALLOC_ASSERT(run && is_aligned(run.bytes, kChunkSize));
  // Its memory was meant to stay. No later block of this size can use it, so once is enough.
  if (budget_.parameters.forbids_mappings() && cached_.get() < run.bytes &&
      budget_.would_keep(run.bytes, rough_used(), os::now_ms()) &&
      address_space_.adopt_alone(run)) {
    return address_space_.for_each_part(run, [this](Region& region, PageRange pages) {
      region.dirty().set(pages);
      give(region.run_of(pages));
    });
  }
  address_space_.unmap_alone(run);
  note_returned(run.bytes);
  budget_.note_released(run.bytes, os::now_ms());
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
  if (!commit(bytes - run.bytes, run.pages())) return {};
  const Run grown = address_space_.remap_alone(run, bytes);
  if (!grown) committed_.subtract(bytes - run.bytes);
  note_peak();
  note_use();
  return grown;
}

void CentralPool::choose_batches() {
  const size_t committed = has_set_bounds() ? 0 : committed_.get();
  const auto choose = [](StripedCount& count, size_t lag) {
    // Seldom, as every thread reads it.
    const size_t most = lag / StripedCount::kStripes;
    if (count.batch() > most || count.batch() < most / 2) count.set_batch(most - most / 4);
  };
  choose(committed_, committed / tuning::kCommittedPerOwnLag);
  choose(cached_, std::min(committed / tuning::kCommittedPerCachedLag,
                           budget_.cached_lag_allowed(rough_used())));
  if (const size_t lag = cached_.batch() * StripedCount::kStripes; budget_.cached_lag.get() != lag)
    budget_.cached_lag.set(lag);
}

// The count can run ahead, by a request that the kernel is about to refuse.
void CentralPool::note_peak() {
  if (const size_t committed = committed_.get(); committed <= address_space_.mapped_bytes()) {
    peak_.raise_to(committed);
  }
}

}  // namespace symalloc
