#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>

#include "src/base/assertion.h"
#include "src/private/pages/pages.h"

namespace symalloc {

// A few freed mappings, each of which held one huge block, waiting for the next. A slot is one word
// that says everything about its mapping, so it has no ABA problem.
class SpareMappings {
 public:
  struct Spare {
    Run run;
    bool kept = false;  // Exempt from routine release.
  };

  // False if there is no room.
  bool put(Spare spare) {
    const uint64_t word = pack(spare);
    if (unpack(word).run.bytes != spare.run.bytes) return false;
    SYMALLOC_ASSERT(word != 0 && unpack(word).run.start == spare.run.start);
    for (std::atomic<uint64_t>& slot : slots_) {
      // Releases the last user's writes to the next.
      uint64_t empty = 0;
      if (slot.compare_exchange_strong(empty, word, std::memory_order_release,
                                       std::memory_order_relaxed)) {
        return true;
      }
    }
    return false;
  }

  // The one closest in size to `bytes`.
  Spare take(size_t bytes, bool even_if_kept) {
    for (;;) {
      std::atomic<uint64_t>* best = nullptr;
      uint64_t best_word = 0;
      for (std::atomic<uint64_t>& slot : slots_) {
        const uint64_t word = slot.load(std::memory_order_relaxed);
        if (word == 0 || (unpack(word).kept && !even_if_kept)) continue;
        if (best == nullptr || distance(word, bytes) < distance(best_word, bytes)) {
          best = &slot;
          best_word = word;
        }
      }
      if (best == nullptr) return {};
      // Pairs with put().
      if (best->compare_exchange_strong(best_word, 0, std::memory_order_acquire)) {
        return unpack(best_word);
      }
    }
  }

  size_t largest() const {
    size_t bytes = 0;
    for (const std::atomic<uint64_t>& slot : slots_) {
      bytes = std::max(bytes, unpack(slot.load(std::memory_order_relaxed)).run.bytes);
    }
    return bytes;
  }

 private:
  // From the top: the size in chunks, the page number of a 48-bit address, and `kept`.
  static constexpr size_t kPageNumberBits = 48 - kPageShift;

  static uint64_t pack(Spare spare) {
    const uint64_t run =
        spare.run.bytes / kChunkSize << kPageNumberBits | spare.run.start / kPageSize;
    return run << 1 | (spare.kept ? 1 : 0);
  }
  static Spare unpack(uint64_t word) {
    const uint64_t run = word >> 1;
    return {{(run & low_bits(kPageNumberBits)) * kPageSize, (run >> kPageNumberBits) * kChunkSize},
            (word & 1) != 0};
  }
  static size_t distance(uint64_t word, size_t bytes) {
    const size_t size = unpack(word).run.bytes;
    return size > bytes ? size - bytes : bytes - size;
  }

  std::array<std::atomic<uint64_t>, 16> slots_{};
};

}  // namespace symalloc
