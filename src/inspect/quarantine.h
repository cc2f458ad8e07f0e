#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>

#include "src/base/bits.h"
#include "src/base/relaxed.h"

namespace symalloc::inspect {

// Freed blocks that wait before they are used again, oldest out first. Lock-free; starts as zeroes.
//
// A block is in one slot until one exchange takes it out, so none is lost or released twice. Under
// a race the order is loose: a slot that is filled after the tail passed waits for the next lap.
class Quarantine {
 public:
  // Returns the block that this one displaced, or 0.
  uintptr_t push(uintptr_t block, size_t bytes) {
    weight_.add(weight_of(bytes));
    return slots_[(head_.add(1) - 1) % slots_.size()].exchange(block, std::memory_order_acq_rel);
  }

  // 0 if it is empty.
  uintptr_t pop() {
    for (uint64_t tail = 0; (tail = tail_.get()) < head_.get();) {
      if (!tail_.replace(tail, tail + 1)) continue;
      const uintptr_t block = slots_[tail % slots_.size()].exchange(0, std::memory_order_acq_rel);
      if (block != 0) return block;
    }
    return 0;
  }

  // For each block that either call returned.
  void note_left(size_t bytes) { weight_.subtract(weight_of(bytes)); }

  bool is_full() const { return weight_.get() > kCapacity; }

 private:
  static constexpr size_t kCapacity = 64 * kMiB;
  static constexpr size_t kLeastWeight = 128;

  // A huge block must not push all the others out, and most of its pages have been discarded.
  static size_t weight_of(size_t bytes) { return std::clamp(bytes, kLeastWeight, kCapacity / 8); }

  Relaxed<uint64_t> head_;
  Relaxed<uint64_t> tail_;
  Relaxed<size_t> weight_;
  // With room for the threads that have pushed and not yet popped.
  std::array<std::atomic<uintptr_t>, kCapacity / kLeastWeight + 4096> slots_;
};

}  // namespace symalloc::inspect
