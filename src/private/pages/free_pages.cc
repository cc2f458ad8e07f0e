#include "src/private/pages/free_pages.h"

#include <algorithm>

#include "src/base/assertion.h"

namespace symalloc {

PageRange FreePages::take(Pages least, Pages most, Pages alignment, size_t phase) {
  SYMALLOC_ASSERT(Pages(0) < least && least <= most);
  const size_t wanted = std::min(least.count(), kChunkPages);
  for (size_t page = 0; page < pages_;) {
    const size_t chunk = next_promising_chunk(page / kChunkPages, wanted);
    if (chunk == kRegionChunks) break;
    const PageRange candidates = PageRange::of_chunk(chunk);
    page = std::max(page, candidates.begin);
    while (page < candidates.end &&
           (page = bits_.find_set({page, candidates.end})) < candidates.end) {
      const size_t begin = align_up(page + phase, alignment.count()) - phase;
      const size_t end = bits_.find_clear({page, std::min(begin + most.count(), pages_)});
      if (end < begin + least.count()) {
        page = end;
      } else if (take_exactly({begin, end})) {
        return {begin, end};
      }
    }
    lower_hints(chunk);
  }
  return {};
}

bool FreePages::take_exactly(PageRange range) {
  SYMALLOC_ASSERT(!range.empty());
  if (range.end > pages_) return false;
  const size_t reached = bits_.claim(range);
  SYMALLOC_ASSERT(bits_.all_clear({range.begin, reached}));
  if (reached == range.end) return true;
  if (reached != range.begin) give({range.begin, reached});
  return false;
}

void FreePages::give(PageRange range) {
  SYMALLOC_ASSERT(!range.empty() && range.end <= pages_);
  bits_.publish(range);
  // Of two threads that free neighbours at once, at least one sees the other's bits here.
  const size_t begin =
      bits_.after_last_clear({subtract_or_zero(range.begin, kChunkPages), range.begin});
  const size_t end = bits_.find_clear({range.end, std::min(range.end + kChunkPages, pages_)});
  for (size_t page = begin; page < range.end; page = align_up(page + 1, kChunkPages)) {
    raise_hints(kFirstLeaf + page / kChunkPages, std::min(end - page, kChunkPages));
  }
}

// The first chunk from `from` on whose hint reaches `wanted`, or kRegionChunks.
size_t FreePages::next_promising_chunk(size_t from, size_t wanted) const {
  size_t node = from == 0 ? 0 : kFirstLeaf + from;
  for (;;) {
    if (hints_[node].load() >= wanted) {
      if (node >= kFirstLeaf) return node - kFirstLeaf;
      node = node * kFanOut + 1;
      continue;
    }
    while (node != 0 && node % kFanOut == 0) node = parent(node);  // It was the last child.
    if (node == 0) return kRegionChunks;
    ++node;
  }
}

// The lowest hint that is valid for this node now.
size_t FreePages::measure(size_t node) const {
  size_t longest = 0;
  if (node < kFirstLeaf) {
    for (size_t child = 1; child <= kFanOut; ++child) {
      longest = std::max<size_t>(longest, hints_[node * kFanOut + child].load());
    }
    return longest;
  }
  const PageRange chunk = PageRange::of_chunk(node - kFirstLeaf);
  for (size_t page = chunk.begin; (page = bits_.find_set({page, chunk.end})) < chunk.end;) {
    const size_t end = bits_.find_clear({page, std::min(page + kChunkPages, pages_)});
    longest = std::max(longest, end - page);
    page = end;
  }
  return longest;
}

void FreePages::raise_hints(size_t node, size_t length) {
  for (;; node = parent(node)) {
    uint16_t hint = hints_[node].load();
    while (hint < length &&
           !hints_[node].compare_exchange_weak(hint, static_cast<uint16_t>(length))) {
    }
    if (node == 0) return;
  }
}

void FreePages::lower_hints(size_t chunk) {
  for (size_t node = kFirstLeaf + chunk;; node = parent(node)) {
    const size_t length = measure(node);
    if (hints_[node].load() <= length) return;
    hints_[node].store(static_cast<uint16_t>(length));
    // That store may have undone a give(). Its bits came before its hints, so they show now.
    if (const size_t again = measure(node); again > length) return raise_hints(node, again);
    if (node == 0) return;
  }
}

}  // namespace symalloc
