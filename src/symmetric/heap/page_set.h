#pragma once

#include <algorithm>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "src/base/assertion.h"
#include "src/symmetric/heap/range.h"

namespace symalloc::symmetric {

// Some pages of the heap, a bit for each. Ranges and results are in bytes, and whole pages.
class PageSet {
 public:
  explicit PageSet(size_t page) : shift_(static_cast<size_t>(std::countr_zero(page))) {}

  // Only pages below this may be named. It is the one call that allocates.
  void make_room(size_t end) {
    words_.resize(std::max(words_.size(), divide_up(end >> shift_, kWordBits)));
  }

  void add(Range pages) {
    for_each_word(pages, [this](size_t word, uint64_t mask) { words_[word] |= mask; });
  }
  void remove(Range pages) {
    for_each_word(pages, [this](size_t word, uint64_t mask) { words_[word] &= ~mask; });
  }

  size_t bytes_in(Range pages) const {
    size_t others = 0;  // Most ranges are in the set wholly or not at all.
    for_each_word(pages, [&](size_t word, uint64_t mask) {
      const uint64_t absent = ~words_[word] & mask;
      if (absent != 0) others += static_cast<size_t>(std::popcount(absent));
    });
    return pages.size() - (others << shift_);
  }

  // The longest range around `pages` that is within `bounds`, and adds only members, or only
  // others.
  enum class Over : bool { kOthers, kMembers };
  Range widen(Range pages, Over over, Range bounds) const {
    const uint64_t flip = over == Over::kMembers ? ~uint64_t{0} : 0;
    return {end_of_last(flip, {bounds.begin, pages.begin}), first(flip, {pages.end, bounds.end})};
  }

  // The last stretch of members within `bounds`. Empty, and at their beginning, if there is none.
  Range last_stretch(Range bounds) const {
    const size_t end = end_within(bounds);
    return widen({end, end}, Over::kMembers, {bounds.begin, end});
  }
  size_t end_within(Range bounds) const { return end_of_last(0, bounds); }

 private:
  static constexpr size_t kWordBits = 64;

  template <typename Visit>
  void for_each_word(Range pages, Visit visit) const {
    const size_t end = pages.end >> shift_;
    SYMALLOC_ASSERT(pages.empty() || end <= words_.size() * kWordBits);
    for (size_t page = pages.begin >> shift_; page < end; page = (page | (kWordBits - 1)) + 1) {
      visit(page / kWordBits, low_bits(end - page) << page % kWordBits);
    }
  }

  // These two look for a page whose bit differs from those of `flip`.
  size_t first(uint64_t flip, Range pages) const {
    for (size_t page = pages.begin >> shift_; page << shift_ < pages.end;
         page = (page | (kWordBits - 1)) + 1) {
      const uint64_t rest = (words_[page / kWordBits] ^ flip) >> page % kWordBits;
      if (rest == 0) continue;
      return std::min((page + static_cast<size_t>(std::countr_zero(rest))) << shift_, pages.end);
    }
    return pages.end;
  }
  size_t end_of_last(uint64_t flip, Range pages) const {
    for (size_t end = pages.end >> shift_; end << shift_ > pages.begin;
         end = align_down(end - 1, kWordBits)) {
      const uint64_t rest = (words_[(end - 1) / kWordBits] ^ flip) << -end % kWordBits;
      if (rest == 0) continue;
      return std::max((end - static_cast<size_t>(std::countl_zero(rest))) << shift_, pages.begin);
    }
    return pages.begin;
  }

  size_t shift_;
  std::vector<uint64_t> words_;
};

}  // namespace symalloc::symmetric
