#pragma once

#include <cstddef>
#include <cstdint>

#include "src/base/relaxed.h"
#include "src/private/pages/address_space.h"
#include "src/private/pages/cache_budget.h"
#include "src/private/pages/pages.h"
#include "src/private/pages/spare_mappings.h"

namespace symalloc {

enum class Contents : uint8_t {
  kAny,
  kZero,
  kSoonWritten,  // Any, and worth faulting in at once.
};

// The system's memory as runs of pages, for every thread and every size. Lock-free.
//
// A page is "committed" from when it is first handed out until it goes back to the system. Each
// committed page is in use, cached, or kept (cached, and exempt from routine release).
//
// An all-zero object is an empty pool, and nothing here is global: a pool for each NUMA node would
// be one more object.
class CentralPool {
 public:
  // From this size on a block is mapped alone, so that mremap can move it.
  static constexpr size_t kAloneSize = 32 * kMiB;

  // Runs of the pool. Failure is an empty run.
  Run take(size_t bytes, size_t alignment = kPageSize, Contents contents = Contents::kAny);
  void give(Run run);
  // As give(), for a block of the program's, to which the huge size threshold applies.
  void give_block(Run run);
  // False if a setting wants the pool to see every freed block of this size.
  bool may_cache_elsewhere(size_t bytes) const {
    return budget_.delay_ms() != 0 && soft_limit_.get() == 0 && !should_keep(bytes);
  }
  // Takes the `bytes` that follow a run that the caller holds.
  bool extend(Run run, size_t bytes);

  // Mappings of their own.
  Run take_alone(size_t bytes, size_t alignment, Contents contents);
  void give_alone(Run run);
  Run resize_alone(Run run, size_t bytes);

  // Gives back all that is cached or kept. Returns the bytes.
  size_t trim();
  // Gives back what the budget does not allow, and what has lain unused for a release delay.
  void release_surplus();

  AddressSpace& address_space() { return address_space_; }
  PageMap& page_map() { return address_space_.page_map(); }
  CacheBudget& budget() { return budget_; }

  // For these three, 0 is none.
  void set_hard_limit(size_t bytes) { hard_limit_.set(bytes); }
  void set_soft_limit(size_t bytes) { soft_limit_.set(bytes); }
  void set_huge_size_threshold(size_t bytes) { huge_size_threshold_.set(bytes); }

  size_t committed_bytes() const { return committed_.get(); }
  size_t cached_bytes() const { return cached_.get() + kept_.get(); }
  size_t unkept_bytes() const { return cached_.get(); }
  size_t used_bytes() const { return subtract_or_zero(committed_bytes(), cached_bytes()); }
  size_t peak_bytes() const { return peak_.get(); }
  size_t returned_bytes() const { return returned_.get(); }
  size_t largest_free_bytes();

 private:
  // What a release may take. Each includes the one before.
  enum class Reach : uint8_t { kWholeChunks, kCached, kKeptToo };

  bool hand_out(Region& region, PageRange pages, Contents contents);
  void take_back(Run run, bool keep);
  Run reuse_spare_mapping(size_t bytes);
  bool commit(size_t bytes);
  void note_peak();
  bool should_keep(size_t bytes) const;
  Relaxed<size_t>& cache_counter(bool kept) { return kept ? kept_ : cached_; }

  // In release.cc.
  size_t release(size_t bytes, Reach reach);
  size_t release_spare_mappings(size_t bytes, Reach reach);
  size_t release_chunks(size_t bytes, Reach reach, bool whole_only);
  size_t release_in_chunk(Region& region, size_t chunk, Reach reach);
  size_t release_pages(Region& region, PageRange pages, bool by_unmapping);
  size_t unmap_free_runs(size_t least_bytes);
  void free_address_space();
  void find_forgotten_chunks();
  void release_before_growth(size_t bytes);
  void release_near_cgroup_limit(size_t upcoming_bytes);
  void note_returned(size_t bytes);

  AddressSpace address_space_;
  Relaxed<size_t> hard_limit_;
  Relaxed<size_t> soft_limit_;
  Relaxed<size_t> huge_size_threshold_;
  SpareMappings spare_mappings_;

  // A page is counted as cached before it is free, and until after it is taken, so no counter
  // falls below zero.
  alignas(kCacheLine) Relaxed<size_t> cached_;
  Relaxed<size_t> kept_;
  Relaxed<size_t> committed_;
  Relaxed<size_t> peak_;
  Relaxed<size_t> returned_;
  Relaxed<size_t> faulted_since_cgroup_check_;
  Relaxed<uint64_t> last_cgroup_check_ms_;
  Relaxed<bool> cgroup_is_unlimited_;
  alignas(kCacheLine) CacheBudget budget_;
};

}  // namespace symalloc
