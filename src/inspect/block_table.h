#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>

#include "src/base/assertion.h"
#include "src/base/bits.h"

namespace symalloc::inspect {

// A word for each block, found by the block's address and kept apart from it. Zero is "no block".
//
// A radix tree that only grows. It has no lock for fork to leave held: the one wait is for the
// very block that another thread's for_each() is visiting. It starts as zeroes.
class BlockTable {
 public:
  // A store releases the block, and whatever the word points to, to for_each() and claim().
  using Entry = std::atomic<uint64_t>;

  // Before any other call. No two blocks may start in the same 2^shift bytes.
  static constexpr size_t kLeastShift = 4;
  void set_granule(size_t shift) {
    SYMALLOC_ASSERT(shift >= kLeastShift);
    shift_ = shift;
  }

  // Safe for any address. Null if no block was ever near it.
  Entry* find(uintptr_t address) { return walk(address, false); }
  // Null if there is no memory.
  Entry* ensure(uintptr_t address) { return walk(address, true); }

  // Replaces an entry that holds `word`. On success the block is the caller's to change or free.
  bool claim(Entry& entry, uint64_t word, uint64_t replacement = 0);

  // Calls visit(start of the granule, word) for each block, which nobody can claim meanwhile.
  template <typename Visit>
  void for_each(Visit visit) {
    for_each_entry<kLevels - 1>(root_, 0, [&](uintptr_t start, Entry& entry) {
      if (const uint64_t held = begin_visit(entry)) visit(start, held);
      visited_.store(nullptr, std::memory_order_release);
    });
  }

  // The same without that promise, and so without a wait.
  template <typename Visit>
  void glance_at_each(Visit visit) {
    for_each_entry<kLevels - 1>(root_, 0, [&](uintptr_t start, Entry& entry) {
      if (const uint64_t held = entry.load()) visit(start, held);
    });
  }

  // Claims every block, and calls take(word) for it.
  template <typename Take>
  void claim_each(Take take) {
    for_each_entry<kLevels - 1>(root_, 0, [&](uintptr_t /*start*/, Entry& entry) {
      const uint64_t word = entry.load(std::memory_order_relaxed);
      if (word != 0 && claim(entry, word)) take(word);
    });
  }

  // The thread that was in for_each() is not in the child.
  void on_fork_in_child() { visited_.store(nullptr); }

 private:
  static constexpr size_t kLevels = 4;
  static constexpr size_t kLevelBits = 11;
  static_assert(kLeastShift + kLevels * kLevelBits >= 48);

  // Above the lowest level, an entry is the address of a node.
  using Node = std::array<Entry, size_t{1} << kLevelBits>;

  Entry* walk(uintptr_t address, bool may_grow);
  uint64_t begin_visit(Entry& entry);

  template <size_t Level, typename Visit>
  void for_each_entry(Node& node, uintptr_t prefix, const Visit& visit) {
    for (size_t index = 0; index < node.size(); ++index) {
      const uint64_t word = node[index].load(std::memory_order_acquire);
      if (word == 0) continue;
      const uintptr_t key = prefix << kLevelBits | index;
      if constexpr (Level > 0) {
        for_each_entry<Level - 1>(*pointer_to<Node>(word), key, visit);
      } else {
        visit(key << shift_, node[index]);
      }
    }
  }

  size_t shift_;
  // A hazard pointer. A visitor sets it and then reads the entry; claim() changes the entry and
  // then reads this. Both are sequentially consistent, so one of the two sees the other.
  std::atomic<Entry*> visited_;
  Node root_;
};

}  // namespace symalloc::inspect
