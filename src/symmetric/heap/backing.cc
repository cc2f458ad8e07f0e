#include "src/symmetric/heap/backing.h"

#include <algorithm>

#include "src/base/assertion.h"
#include "src/os/memory.h"
#include "src/os/memory_headroom.h"

namespace symalloc::symmetric {
namespace {

// Enough that a loop around a work buffer makes no system calls and takes no page faults.
constexpr size_t kCacheBytes = 8 * kMiB;
constexpr size_t kCacheRanges = 16;

// An estimate reads several files, so it also covers this much more growth on each PE.
constexpr size_t kGrowthPerEstimate = 2 * kMiB;
// Page tables and the file's index cost the kernel under 1% on top.
constexpr size_t kOverheadDivisor = 128;

}  // namespace

Backing::Backing(const Arena& arena, size_t pes_on_host)
    : arena_(arena), pes_on_host_(pes_on_host), page_(os::page_size()) {
  cache_.reserve(kCacheRanges + 1);
}

void Backing::use(Range pages) {
  used_ += pages.size();
  for (size_t index = cache_.size(); index-- > 0;) {
    const Range cached = cache_[index];
    if (cached.overlap(pages).empty()) continue;
    cached_ -= cached.overlap(pages).size();
    const Range before{cached.begin, pages.begin};
    const Range after{pages.end, cached.end};
    cache_[index] = after.empty() ? before : after;
    if (cache_[index].empty()) cache_.erase(cache_.begin() + static_cast<ptrdiff_t>(index));
    if (!before.empty() && !after.empty()) cache_.push_back(before);
  }
  SYMALLOC_ASSERT(!caches_any_of(pages));
  // Within what was reserved, so that nothing here can throw.
  SYMALLOC_ASSERT(cache_.size() <= kCacheRanges + 1);
  if (cache_.size() > kCacheRanges) drop_oldest();
}

void Backing::cache(Range pages) {
  SYMALLOC_ASSERT(used_ >= pages.size() && !caches_any_of(pages));
  used_ -= pages.size();
  if (pages.size() > kCacheBytes) {
    discard(pages);
  } else {
    cached_ += pages.size();
    if (!cache_.empty() && cache_.back().begin == pages.end) {
      cache_.back().begin = pages.begin;
    } else if (!cache_.empty() && cache_.back().end == pages.begin) {
      cache_.back().end = pages.end;
    } else {
      cache_.push_back(pages);
    }
    while (cached_ > kCacheBytes || cache_.size() > kCacheRanges) drop_oldest();
  }
  affordable_ = std::min(affordable_, used_ + cached_ + kGrowthPerEstimate);
}

void Backing::cancel(const RangeAllocator::Change& change) {
  const Range pages = pages_of(change);
  if (pages.empty()) return;
  SYMALLOC_ASSERT(used_ >= pages.size() && !caches_any_of(pages));
  used_ -= pages.size();
  affordable_ = 0;
  (void)arena_.file().discard(pages.begin, pages.size());
}

void Backing::drop_cache() {
  while (!cache_.empty()) drop_oldest();
  SYMALLOC_ASSERT(cached_ == 0);
}

void Backing::drop_oldest() {
  SYMALLOC_ASSERT(!cache_.empty() && cached_ >= cache_.front().size());
  cached_ -= cache_.front().size();
  discard(cache_.front());
  cache_.erase(cache_.begin());
}

void Backing::discard(Range pages) {
  SYMALLOC_ASSERT(is_aligned(pages.begin | pages.end, page_));
  if (arena_.file().discard(pages.begin, pages.size())) returned_ += pages.size();
}

std::optional<Shortage> Backing::estimate() {
  // All heaps have the same blocks, and what is resident already is no longer in the headroom.
  // Pretend nodes on the same host are taken to be like this one.
  const size_t untouched = subtract_or_zero(
      (used_ + cached_) * pes_on_host_, arena_.resident_on_node() / arena_.pes() * pes_on_host_);
  Shortage shortage{Shortage::Of::kHost};
  shortage.needed = untouched + untouched / kOverheadDivisor + kGrowthPerEstimate * pes_on_host_;
  shortage.available = os::available_memory().value_or(SIZE_MAX);
  const std::optional<os::CgroupHeadroom> cgroup = os::cgroup_headroom();
  // Past memory.high a program is only slowed, so that is no reason to refuse.
  if (cgroup && cgroup->hard_headroom < shortage.available) {
    shortage = {Shortage::Of::kCgroup, cgroup->hard_limit, shortage.needed, cgroup->hard_headroom};
  }
  if (shortage.needed > shortage.available) return shortage;
  affordable_ = used_ + kGrowthPerEstimate;
  return std::nullopt;
}

}  // namespace symalloc::symmetric
