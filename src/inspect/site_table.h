#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <span>

#include "src/base/assertion.h"
#include "src/base/bits.h"
#include "src/base/follow.h"
#include "src/base/relaxed.h"
#include "src/inspect/mapped.h"

namespace symalloc::inspect {

using Stack = std::span<const uintptr_t>;  // Return addresses, innermost first.
using SiteId = uint32_t;                   // 0 is none.

// A site is a call stack, with a variant that tells its uses apart. The table has each one once,
// and beside it a Note that starts as zeroes.
//
// A hash table that only grows. Lock-free, and starts as zeroes.
template <typename Note, size_t BucketBits>
class SiteTable {
 public:
  // Its frames follow it.
  struct alignas(uintptr_t) Site {
    SiteId next;  // In its bucket.
    uint16_t variant;
    uint16_t depth;
    [[no_unique_address]] Note note;

    Stack stack() const { return {reinterpret_cast<const uintptr_t*>(this + 1), depth}; }
  };

  // 0 if there is no memory.
  SiteId intern(Stack stack, uint16_t variant = 0) {
    uint64_t hash = variant;
    for (const uintptr_t frame : stack) hash = mix(hash, frame);
    std::atomic<SiteId>& bucket = buckets_[mix(hash, 0) >> (64 - BucketBits)];
    SiteId fresh = 0;
    SiteId first = bucket.load(std::memory_order_acquire);
    do {
      for (SiteId id = first; id != 0; id = at(id)->next) {
        const Stack known = at(id)->stack();
        if (at(id)->variant == variant &&
            std::equal(known.begin(), known.end(), stack.begin(), stack.end()))
          return id;
      }
      if (fresh == 0) fresh = make(stack, variant);
      if (fresh == 0) return 0;
      at(fresh)->next = first;
    } while (!bucket.compare_exchange_weak(first, fresh, std::memory_order_acq_rel));
    return fresh;
  }

  // Null for 0, and for what is no id.
  template <typename Follow = FollowHere>
  Site* at(SiteId id, Follow follow = {}) const {
    if (id == 0 || id / kSheetWords >= sheets_.size()) return nullptr;
    Sheet* const sheet = sheets_[id / kSheetWords].load(std::memory_order_acquire);
    if (sheet == nullptr || !fits(id, 0)) return nullptr;
    auto* const site = reinterpret_cast<Site*>(&(*follow(sheet))[id % kSheetWords]);
    return fits(id, site->depth) ? site : nullptr;
  }

  template <typename Follow, typename Visit>
  void for_each(Follow follow, Visit visit) const {
    for (const std::atomic<SiteId>& bucket : buckets_) {
      for (const Site* site = at(bucket.load(std::memory_order_acquire), follow); site != nullptr;
           site = at(site->next, follow)) {
        visit(*site);
      }
    }
  }

 private:
  // An id is the index of the site's first word, counted through the sheets.
  static constexpr size_t kSheetWords = 32 * kKiB;
  static constexpr size_t kMostFrames = 64;
  static constexpr size_t kSiteWords = sizeof(Site) / sizeof(uintptr_t);
  using Sheet = std::array<uintptr_t, kSheetWords>;

  static bool fits(size_t id, size_t depth) {
    return depth <= kMostFrames && id % kSheetWords + kSiteWords + depth <= kSheetWords;
  }

  SiteId make(Stack stack, uint16_t variant) {
    SYMALLOC_ASSERT(stack.size() <= kMostFrames);
    const size_t words = kSiteWords + stack.size();
    size_t id = 0;
    while (id == 0 || !fits(id, stack.size())) id = used_words_.add(words) - words;
    if (id / kSheetWords >= sheets_.size()) return 0;
    Sheet* const sheet = ensure_mapped(sheets_[id / kSheetWords]);
    if (sheet == nullptr) return 0;
    uintptr_t* const first = &(*sheet)[id % kSheetWords];
    auto* const site = reinterpret_cast<Site*>(first);
    site->variant = variant;
    site->depth = static_cast<uint16_t>(stack.size());
    std::copy(stack.begin(), stack.end(), first + kSiteWords);
    return static_cast<SiteId>(id);
  }

  Relaxed<size_t> used_words_;
  std::array<std::atomic<Sheet*>, 8 * kKiB> sheets_;
  // A change releases the site that it lists.
  std::array<std::atomic<SiteId>, size_t{1} << BucketBits> buckets_;
};

}  // namespace symalloc::inspect
