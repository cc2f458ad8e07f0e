#pragma once

#include <algorithm>
#include <atomic>
#include <bit>
#include <cstddef>
#include <cstdint>

#include "src/base/assertion.h"
#include "src/base/bits.h"
#include "src/private/pages/units.h"

namespace symalloc {

// A bit for each page, in words that someone else allocates. A change to a range is atomic in each
// word, and not as a whole.
//
// Every access but an assertion's is sequentially consistent. That hands a page's contents from the
// thread that sets its free bit to the one that clears it, and lets "write a bit, read a hint" pair
// with "write a hint, read the bits" so that one side always sees the other.
class PageBits {
 public:
  using Word = std::atomic<uint64_t>;
  static constexpr size_t kWordBits = 64;

  explicit PageBits(Word* words) : words_(words) {}
  Word* words() const { return words_; }

  bool is_set(size_t page) const {
    return (words_[page / kWordBits].load() >> page % kWordBits & 1) != 0;
  }

  // The first such page in the range, or its end.
  size_t find_set(PageRange range) const { return find(range, 0); }
  size_t find_clear(PageRange range) const { return find(range, ~uint64_t{0}); }
  // The same among the multiples of a power of two.
  size_t find_set(PageRange range, size_t alignment) const {
    if (alignment == 1) return find_set(range);
    const uint64_t multiples = ~uint64_t{0} / low_bits(alignment);
    for (size_t page = align_up(range.begin, alignment); page < range.end;
         page = align_up(next_word(page), alignment)) {
      const uint64_t bits = (words_[page / kWordBits].load() & multiples) >> (page % kWordBits);
      if (bits != 0) return std::min(range.end, page + static_cast<size_t>(std::countr_zero(bits)));
    }
    return range.end;
  }

  // The first stretch of set bits in the range; empty if there is none.
  PageRange first_stretch(PageRange range) const {
    const size_t begin = find_set(range);
    return {begin, find_clear({begin, range.end})};
  }
  // Whether so many bits in a row are set. Shorter stretches are mostly stepped over.
  bool has_stretch(PageRange range, size_t length) const {
    const size_t starts_end = subtract_or_zero(range.end + 1, length);
    while ((range.begin = find_set({range.begin, starts_end})) < starts_end) {
      const size_t next = after_last_clear({range.begin, range.begin + length});
      if (next == range.begin) return true;
      range.begin = next;
    }
    return false;
  }

  // The page after the last such page in the range, or its beginning.
  size_t after_last_set(PageRange range) const { return after_last(range, 0); }
  size_t after_last_clear(PageRange range) const { return after_last(range, ~uint64_t{0}); }

  size_t count(PageRange range) const {
    size_t total = 0;
    for_each_word(range, [&](Word& word, uint64_t mask) { total += ones(word.load() & mask); });
    return total;
  }

  // For assertions about pages that the caller holds. They order nothing.
  bool all_set(PageRange range) const { return all_equal(range, ~uint64_t{0}); }
  bool all_clear(PageRange range) const { return all_equal(range, 0); }

  // These two write only the words that change.
  void set(PageRange range) {
    for_each_word(range, [](Word& word, uint64_t mask) {
      if ((mask & ~word.load()) != 0) word.fetch_or(mask);
    });
  }

  // Returns the number of bits that did, which is exact if the caller holds the range.
  size_t clear(PageRange range) {
    size_t changed = 0;
    for_each_word(range, [&](Word& word, uint64_t mask) {
      if ((mask &= word.load()) == 0) return;
      word.fetch_and(~mask);
      changed += ones(mask);
    });
    return changed;
  }

  void publish(PageRange range) {
    for_each_word(range, [](Word& word, uint64_t mask) {
      const uint64_t before = word.fetch_or(mask);
      SYMALLOC_ASSERT((before & mask) == 0);
    });
  }

  // Clears the range upwards for as long as each word has all of its part set. Returns how far it
  // got.
  size_t claim(PageRange range) {
    while (!range.empty()) {
      Word& word = words_[range.begin / kWordBits];
      const uint64_t mask = first_word_mask(range);
      uint64_t seen = word.load();
      do {
        if ((seen & mask) != mask) return range.begin;
      } while (!word.compare_exchange_weak(seen, seen & ~mask));
      range.begin = next_word(range.begin);
    }
    return range.end;
  }

 private:
  static size_t ones(uint64_t bits) { return static_cast<size_t>(std::popcount(bits)); }
  static size_t next_word(size_t page) { return align_down(page, kWordBits) + kWordBits; }

  static uint64_t first_word_mask(PageRange range) {
    return low_bits(range.count()) << (range.begin % kWordBits);
  }

  template <typename Visit>
  void for_each_word(PageRange range, Visit visit) const {
    for (; !range.empty(); range.begin = next_word(range.begin)) {
      visit(words_[range.begin / kWordBits], first_word_mask(range));
    }
  }

  bool all_equal(PageRange range, uint64_t bits) const {
    uint64_t others = 0;
    for_each_word(range, [&](Word& word, uint64_t mask) {
      others |= (word.load(std::memory_order_relaxed) ^ bits) & mask;
    });
    return others == 0;
  }

  size_t find(PageRange range, uint64_t flip) const {
    for (size_t page = range.begin; page < range.end; page = next_word(page)) {
      const uint64_t bits = (words_[page / kWordBits].load() ^ flip) >> (page % kWordBits);
      if (bits != 0) return std::min(range.end, page + static_cast<size_t>(std::countr_zero(bits)));
    }
    return range.end;
  }

  size_t after_last(PageRange range, uint64_t flip) const {
    for (size_t end = range.end; end > range.begin;) {
      const size_t first = align_down(end - 1, kWordBits);
      const uint64_t bits = (words_[first / kWordBits].load() ^ flip) & low_bits(end - first);
      if (bits != 0) return std::max<size_t>(range.begin, first + bit_width(bits));
      end = first;
    }
    return range.begin;
  }

  Word* words_;
};

}  // namespace symalloc
