#pragma once

#include <cstddef>
#include <cstdint>

#include "src/base/callout.h"
#include "src/base/relaxed.h"
#include "src/private/pages/address_space.h"
#include "src/private/pages/budget.h"
#include "src/private/pages/sparse_size.h"
#include "src/private/pages/striped_count.h"
#include "src/private/pages/threshold.h"
#include "src/private/pages/units.h"

namespace symalloc {

// The system's memory as runs of pages, for every thread and every size. Lock-free.
//
// A page is "committed" from when it is first handed out until it goes back to the system. Each
// committed page is in use or cached.
//
// An all-zero object is an empty pool, and nothing here is global: a pool for each NUMA node would
// be one more object.
class CentralPool {
 public:
  // Runs that are longer than the first seldom find room in one region, and the second is its
  // limit.
  static constexpr size_t kLongestUsualRun = kRegionSize / 2;
  static constexpr size_t kLongestRun = kRegionSize - kChunkSize;

  // Failure is an empty run.
  Run take(Pages pages, size_t alignment = kPageSize, Contents contents = Contents::kAny) {
    return take(pages, pages, alignment, contents);
  }
  // The first run that is long enough, and what is free after it up to `most`.
  Run take_between(Pages least, Pages most, Contents contents);
  // Takes the pages that follow a run that the caller holds.
  bool extend(Run run, Pages more);
  void give(Run run) { take_back(run, false); }
  // As give(), for a block of the program's, to which its thresholds apply.
  void give_block(Run run);

  // A mapping of its own can grow without a copy, but is never cached.
  bool is_better_alone(size_t bytes) const;
  Run take_alone(size_t bytes, size_t alignment, Contents contents);
  void give_alone(Run run);
  Run resize_alone(Run run, size_t bytes);

  // Gives back all that is cached, but for about so many bytes. Returns how many went.
  size_t trim(size_t kept_bytes = 0);
  // Gives back what the budget does not allow, and what has lain unused for a release delay.
  void release_surplus();
  // The second half of that, cheap enough for every slow call.
  void release_unused() {
    if (holds_much_.get()) [[unlikely]]
      release_unused_once_a_tick();
  }

  AddressSpace& address_space() { return address_space_; }
  PageMap& page_map() { return address_space_.page_map(); }
  Budget& budget() { return budget_; }
  Threshold& threshold() { return threshold_; }  // On used_bytes().
  // Whoever sets that, a limit or the release delay calls this.
  void note_use() {
    if (budget_.has_many_threads()) choose_batches();
    if (threshold_.is_set()) [[unlikely]]
      threshold_.note(rough_used());
  }
  // Whether the program has set a number that the counts are held against. They are then exact.
  bool has_set_bounds() const {
    return budget_.hard_limit.get() != 0 || budget_.soft_limit.get() != 0 || threshold_.is_set() ||
           budget_.delay_ms() == 0 || budget_.parameters.most_cached() != SIZE_MAX;
  }
  // Else they may lag among many threads, until this is called.
  void catch_up_counts() {
    if (!budget_.has_many_threads()) return;
    cached_.catch_up();
    committed_.catch_up();
  }
  // Whether such a run would come with none of its pages resident.
  bool strips(Pages request) const { return sparse_size_.is(request) && may_strip(); }

  // For a block of many pages that the calling thread is about to get: whether it may be one of
  // some equal arrays. Any other is better off at the start of a page.
  bool may_be_array(size_t size);

  size_t committed_bytes() const { return committed_.exactly(); }
  size_t cached_bytes() const { return cached_.exactly(); }
  size_t used_bytes() const { return subtract_or_zero(committed_bytes(), cached_bytes()); }
  size_t peak_bytes() const { return peak_.get(); }
  size_t returned_bytes() const { return returned_.get(); }

 private:
  // The cost is in mappings, and is paid when the kernel refuses to map more.
  enum class Reach : uint8_t { kWholeChunks, kWholeChunksAtAnyCost, kFragmentsToo };

  Run take(Pages least, Pages most, size_t alignment, Contents contents);
  bool may_strip() const {
    return address_space_.huge_pages() != HugePages::kAlways &&
           budget_.parameters.least_cached() == 0 && may_release();
  }
  // A hook on mmap and its kin that allocates is not called again, and so would not hear of it.
  static bool may_release() { return !is_in_callout; }
  size_t rough_used() const { return subtract_or_zero(committed_.get(), cached_.get()); }
  bool may_hold_much() const {
    return cached_.get() + budget_.cached_lag.get() > tuning::kBaseCache;
  }
  void choose_batches();
  bool hand_out(Region& region, PageRange pages, Pages request, Contents contents);
  void take_back(Run run, bool is_exempt);
  bool commit(size_t bytes, Pages request);
  void note_peak();

  // In release.cc.
  void release_unused_once_a_tick();
  void release_unused(uint64_t now_ms);
  void release_beyond_budget(uint64_t now_ms);
  void release_beyond_soft_limit(size_t upcoming_bytes);
  void release_before_growth(size_t bytes, Pages request);
  void release_if_short(size_t upcoming_bytes, uint64_t now_ms);
  size_t release(size_t bytes, Reach reach);
  size_t release_chunks(size_t bytes, Reach reach);
  size_t release_among(Region& region, PageRange chunks, size_t bytes, Reach reach);
  size_t release_free_chunks(Region& region, size_t chunk, size_t wanted, Reach reach);
  void unmap_clean_chunks(Region& region, size_t chunk, ptrdiff_t step);
  void release_around(Run run);
  size_t release_fragments(Region& region, size_t chunk);
  size_t release_pages(Region& region, PageRange pages, bool must_unmap);
  void unmap_free_chunks();
  void review_regions();
  void note_returned(size_t bytes);

  AddressSpace address_space_;
  Relaxed<bool> holds_much_;  // More than it keeps unasked. Seldom written.
  Relaxed<uint64_t> last_tick_ms_;
  Threshold threshold_;

  alignas(kCacheLine) Relaxed<size_t> peak_;
  Relaxed<size_t> returned_;
  alignas(kCacheLine) Budget budget_;
  SparseSize sparse_size_;

  // A page is counted as cached before it is free, and until after it is taken.
  StripedCount cached_;
  StripedCount committed_;
};

}  // namespace symalloc
