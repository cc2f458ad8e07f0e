#include "src/private/pages/free_pages.h"

#include <algorithm>

#include "src/base/assertion.h"

namespace symalloc {

PageRange FreePages::take(Pages least, Pages most, Pages alignment) {
  SYMALLOC_ASSERT(Pages(0) < least && least <= most);
  const Tree tree = tree_for(least, alignment);
  for (size_t page = 0; page < pages_;) {
    const size_t chunk = next_promising_chunk(tree, page / kChunkPages, least.count());
    if (chunk == kRegionChunks) break;
    const size_t last = PageRange::of_chunk(chunk).end;
    page = std::max(page, first_page_for(tree, chunk));
    while (page < last && (page = bits_.find_set({page, last}, tree.alignment)) < last) {
      const size_t begin = align_up(page, alignment.count());
      const size_t end = bits_.find_clear({page, std::min(begin + most.count(), pages_)});
      if (end < begin + least.count()) {
        page = end;
      } else if (take_exactly({begin, end})) {
        return {begin, end};
      }
    }
    lower_hints(tree, chunk);
    // Or the next request of the other kind would pay for every chunk that ours have filled.
    if (tree.alignment != 1) lower_hints({hints_}, chunk);
  }
  return {};
}

bool FreePages::take_exactly(PageRange range) {
  SYMALLOC_ASSERT(!range.empty());
  if (range.end > pages_) return false;
  const size_t reached = bits_.claim(range);
  SYMALLOC_ASSERT(bits_.all_clear({range.begin, reached}));
  if (reached == range.end) return true;
  if (reached == range.begin) return false;
  give({range.begin, reached});
  needs_review.store(true);
  return false;
}

void FreePages::give(PageRange range) {
  SYMALLOC_ASSERT(!range.empty() && range.end <= pages_);
  bits_.publish(range);
  // Of two threads that free neighbours at once, at least one sees the other's bits here.
  const size_t begin =
      bits_.after_last_clear({subtract_or_zero(range.begin, kChunkPages), range.begin});
  const size_t end = bits_.find_clear({range.end, std::min(range.end + kChunkPages, pages_)});
  const auto raise = [&](Hints& hints) {
    for (size_t page = begin; page < range.end; page = align_up(page + 1, kChunkPages)) {
      raise_hints(hints, kFirstLeaf + page / kChunkPages, std::min(end - page, kChunkPages));
    }
  };
  raise(hints_);
  if (more_hints_ == nullptr) return;
  // To measure it would take as long as it is, for each page that joins it.
  for (size_t chunk = range.first_chunk(); end - begin > kChunkPages && chunk <= range.last_chunk();
       ++chunk)
    raise_hints(more_hints_->for_long_runs, kFirstLeaf + chunk, kLongestHint);
  // Pairs with tree_for(): either we see that it keeps a tree, or it sees our bits.
  for (unsigned trees = kept_trees_.load(); trees != 0; trees &= trees - 1) {
    raise(more_hints_->for_alignments[static_cast<size_t>(std::countr_zero(trees))]);
  }
}

Pages FreePages::longest_run(Pages known) {
  // A root's hint is usually exact, and then no chunk has to be measured.
  for (const Tree& tree : {tree_for(Pages(kChunkPages + 1), Pages(1)), Tree{hints_}}) {
    const size_t best = tree.hints[0].load();
    const size_t chunk = best > known.count() ? next_promising_chunk(tree, 0, best) : kRegionChunks;
    if (chunk == kRegionChunks) continue;
    const size_t reach = std::min(PageRange::of_chunk(chunk).end + best, pages_);
    if (bits_.has_stretch({first_page_for(tree, chunk), reach}, best)) known = Pages(best);
  }
  for (size_t page = 0; page < pages_;) {
    const Pages wanted = known + Pages(1);
    const Tree tree = tree_for(wanted, Pages(1));
    const size_t chunk = next_promising_chunk(tree, page / kChunkPages, wanted.count());
    if (chunk == kRegionChunks) break;
    const size_t last = PageRange::of_chunk(chunk).end;
    page = std::max(page, first_page_for(tree, chunk));
    while (page < last && (page = bits_.find_set({page, last})) < last) {
      const size_t end = bits_.find_clear({page, pages_});
      known = std::max(known, Pages(end - page));
      page = end;
    }
    // To measure a long run again would cost more than its hint can save.
    if (known < wanted || known.count() <= kChunkPages) lower_hints(tree, chunk);
  }
  return known;
}

FreePages::Tree FreePages::tree_for(Pages length, Pages alignment) {
  if (more_hints_ == nullptr) return {hints_};
  if (length.count() > kChunkPages) return {more_hints_->for_long_runs, 1, kLongestHint};
  if (alignment == Pages(1)) return {hints_};
  SYMALLOC_ASSERT(std::has_single_bit(alignment.count()) && alignment.count() <= kChunkPages);
  const auto bit = static_cast<uint16_t>(alignment.count() / 2);
  const auto index = static_cast<size_t>(std::countr_zero(bit));
  const Tree tree{more_hints_->for_alignments[index], alignment.count()};
  if ((complete_trees_.load() & bit) != 0) return tree;
  // Every thread that gets here does all of it, rather than wait for the first.
  kept_trees_.fetch_or(bit);
  for (size_t leaf = kFirstLeaf; leaf < kFirstLeaf + pages_ / kChunkPages; ++leaf) {
    if (const size_t hint = measure(tree, leaf)) raise_hints(tree.hints, leaf, hint);
  }
  complete_trees_.fetch_or(bit);
  return tree;
}

// The first chunk from `from` on whose hint reaches `wanted`, or kRegionChunks.
size_t FreePages::next_promising_chunk(const Tree& tree, size_t from, size_t wanted) {
  wanted = std::min(wanted, tree.longest_hint);
  size_t node = from == 0 ? 0 : kFirstLeaf + from;
  for (;;) {
    if (tree.hints[node].load() >= wanted) {
      if (node >= kFirstLeaf) return node - kFirstLeaf;
      node = node * kFanOut + 1;
      continue;
    }
    while (node != 0 && node % kFanOut == 0) node = parent(node);  // It was the last child.
    if (node == 0) return kRegionChunks;
    ++node;
  }
}

// Where the runs begin that the chunk's hint stands for.
size_t FreePages::first_page_for(const Tree& tree, size_t chunk) const {
  const size_t page = chunk * kChunkPages;
  const bool looks_back = tree.longest_hint > kChunkPages && bits_.is_set(page);
  return looks_back ? bits_.after_last_clear({0, page}) : page;
}

// The lowest hint that is valid for this node now.
size_t FreePages::measure(const Tree& tree, size_t node) const {
  size_t longest = 0;
  if (node < kFirstLeaf) {
    for (size_t child = 1; child <= kFanOut; ++child) {
      longest = std::max<size_t>(longest, tree.hints[node * kFanOut + child].load());
    }
    return longest;
  }
  const PageRange chunk = PageRange::of_chunk(node - kFirstLeaf);
  for (size_t page = first_page_for(tree, node - kFirstLeaf);
       (page = bits_.find_set({page, chunk.end}, tree.alignment)) < chunk.end;) {
    const size_t end = bits_.find_clear({page, std::min(page + tree.longest_hint, pages_)});
    longest = std::max(longest, end - page);
    page = end;
  }
  return longest;
}

void FreePages::raise_hints(Hints& hints, size_t node, size_t length) {
  for (;; node = parent(node)) {
    uint16_t hint = hints[node].load();
    while (hint < length &&
           !hints[node].compare_exchange_weak(hint, static_cast<uint16_t>(length))) {
    }
    if (node == 0) return;
  }
}

void FreePages::lower_hints(const Tree& tree, size_t chunk) {
  for (size_t node = kFirstLeaf + chunk;; node = parent(node)) {
    const size_t length = measure(tree, node);
    if (tree.hints[node].load() <= length) return;
    tree.hints[node].store(static_cast<uint16_t>(length));
    // That store may have undone a give(). Its bits came before its hints, so they show now.
    if (const size_t again = measure(tree, node); again > length)
      return raise_hints(tree.hints, node, again);
    if (node == 0) return;
  }
}

}  // namespace symalloc
