#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>

#include "src/base/assertion.h"
#include "src/private/pages/units.h"

namespace symalloc::process {

// The last few large blocks that one thread freed, for a program that keeps asking for the same
// sizes. It saves the search of the pool, and writing to lines that all threads share.
//
// Only its thread puts runs in. Any thread may take them out, so none is stuck with a sleeper.
class RecentRuns {
 public:
  // False if that would make more than `most_bytes`.
  bool put(Run run, size_t most_bytes) {
    SYMALLOC_ASSERT(run && most_bytes <= low_bits(kSizeBits));
    if (bytes() + run.bytes > most_bytes) return false;
    for (std::atomic<uint64_t>& slot : slots_) {
      if (slot.load(std::memory_order_relaxed) != 0) continue;
      // Releases the run's pages to the exchange in empty_slot().
      slot.store(run.start / kPageSize << kSizeBits | run.bytes, std::memory_order_release);
      return true;
    }
    return false;
  }

  // For its own thread. A run of this size or up to an eighth more, or an empty one.
  Run take(size_t size) {
    for (std::atomic<uint64_t>& slot : slots_) {
      const Run run = unpack(slot.load(std::memory_order_relaxed));
      if (run && run.bytes - size <= size / 8) return empty_slot(slot);
    }
    return {};
  }

  // Returns whether there was any.
  template <typename Give>
  bool take_all(Give give) {
    bool had_any = false;
    for (std::atomic<uint64_t>& slot : slots_) {
      if (slot.load(std::memory_order_relaxed) == 0) continue;
      if (const Run run = empty_slot(slot)) give(run);
      had_any = true;
    }
    return had_any;
  }

  size_t bytes() const {
    size_t total = 0;
    for (const std::atomic<uint64_t>& slot : slots_)
      total += unpack(slot.load(std::memory_order_relaxed)).bytes;
    return total;
  }

 private:
  static constexpr size_t kSizeBits = 28;  // The rest holds the page number of a 48-bit address.

  static Run unpack(uint64_t word) {
    return {(word >> kSizeBits) * kPageSize, word & low_bits(kSizeBits)};
  }
  static Run empty_slot(std::atomic<uint64_t>& slot) {
    return unpack(slot.exchange(0, std::memory_order_acquire));
  }

  std::array<std::atomic<uint64_t>, 4> slots_{};
};

}  // namespace symalloc::process
