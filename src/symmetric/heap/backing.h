// The memory behind the heap: whether the host can afford more, and giving back what is free.
#pragma once

#include <algorithm>
#include <cstddef>
#include <optional>
#include <vector>

#include "src/base/assertion.h"
#include "src/symmetric/heap/arena.h"
#include "src/symmetric/heap/range_allocator.h"

namespace symalloc::symmetric {

// Why a PE cannot provide a block.
struct Shortage {
  enum class Of { kSetting, kAddressSpace, kCgroup, kHost };

  Of of = Of::kAddressSpace;
  size_t limit = 0;      // In bytes, as are the rest.
  size_t needed = 0;     // By the host's PEs together.
  size_t available = 0;  // To them.
};

// Each page is in use (a block touches it), cached, or a hole in the file.
class Backing {
 public:
  Backing(const Arena& arena, size_t pes_on_host);

  void take(const RangeAllocator::Change& change) {
    const Range pages = pages_of(change);
    if (!pages.empty()) use(pages);
  }
  void give_back(const RangeAllocator::Change& change) {
    const Range pages = pages_of(change);
    if (!pages.empty()) cache(pages);
  }
  // Undoes take() for a block that the program never got.
  void cancel(const RangeAllocator::Change& change);
  void drop_cache();

  // Whether the host could back every page in use, on all its PEs. A memfd has no quota, and trying
  // would call the OOM killer, so this is an estimate. It is made again every few MiB of growth.
  std::optional<Shortage> find_shortage() {
    if (used_ <= affordable_) return std::nullopt;
    return estimate();
  }
  // Whether a block of this size would need no new estimate.
  bool is_affordable(size_t bytes) const { return used_ + bytes + 2 * page_ <= affordable_; }

  size_t used() const { return used_; }
  size_t cached() const { return cached_; }
  size_t returned() const { return returned_; }

 private:
  friend class HeapValidator;

  // The pages that no other block touches.
  Range pages_of(const RangeAllocator::Change& change) const {
    if (change.bytes.empty()) return {};
    SYMALLOC_ASSERT(change.gap.contains(change.bytes));
    return change.bytes.outer(page_).overlap(change.gap.inner(page_));
  }
  bool caches_any_of(Range pages) const {
    return std::ranges::any_of(cache_,
                               [pages](Range cached) { return !cached.overlap(pages).empty(); });
  }
  void use(Range pages);
  void cache(Range pages);
  void discard(Range pages);
  void drop_oldest();
  std::optional<Shortage> estimate();

  const Arena& arena_;
  size_t pes_on_host_;
  size_t page_;
  size_t used_ = 0;
  size_t cached_ = 0;
  size_t returned_ = 0;
  size_t affordable_ = 0;
  std::vector<Range> cache_;  // Oldest first.
};

}  // namespace symalloc::symmetric
