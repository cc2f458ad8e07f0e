// A piece of the program's memory in a heap, and how it is found from an address.
#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <span>

#include "src/base/compiler.h"
#include "src/private/pages/region.h"
#include "src/private/pages/units.h"

namespace symalloc::user_heaps {

class UserHeap;

// Where a heap gets the program's memory, which may have any alignment. The calls are those of
// TBB's pools, and one runs at a time.
struct Supplier {
  // Returns at least `bytes`, and sets it to the real size; or null. A fixed heap takes any size.
  void* (*acquire)(intptr_t id, size_t& bytes) = nullptr;
  // May be null. 0 on success.
  int (*release)(intptr_t id, void* memory, size_t bytes) = nullptr;
  intptr_t id = 0;
  size_t granularity = 0;    // Requests are multiples of this; 0 for any.
  std::span<char> buffer{};  // For a fixed heap, in place of the calls.
  bool fixed = false;        // Ask once.
  bool keep_all = false;     // Release nothing before the heap is destroyed.

  bool exists() const { return acquire != nullptr || fixed; }
};

// What one call of a supplier gave.
struct Supply {
  UserHeap* heap = nullptr;
  void* memory = nullptr;
  size_t memory_bytes = 0;
  Run pages;                 // Those that blocks may use.
  Region* region = nullptr;  // Its own, as it may lie in a block of another heap.
  uintptr_t indexed_end = 0;
  Supply* next = nullptr;  // On a Ring.
  Supply* previous = nullptr;
};

// For each page, the supply that last had a block start in it. So where heaps nest, it names the
// innermost. A radix tree that only grows. Lock-free; starts as zeroes.
class SupplyIndex {
 public:
  // Safe for any address. A thread that has a live block has acquired its entry with it.
  SYMALLOC_ALWAYS_INLINE Supply* find(uintptr_t address) const {
    const Entry* entry = entry_for(address);
    return entry == nullptr ? nullptr : pointer_to<Supply>(entry->load(std::memory_order_relaxed));
  }

  // Before the other two. False if there is no memory.
  bool make_room(Run pages);
  void add(Supply& supply, uintptr_t block);
  void remove(Supply& supply);

 private:
  using Entry = std::atomic<uintptr_t>;
  static constexpr size_t kNodeBits = 14;
  using Node = std::array<Entry, size_t{1} << kNodeBits>;
  static constexpr size_t kLeafShift = kPageShift + kNodeBits;
  static constexpr size_t kRootShift = kLeafShift + kNodeBits;

  // Each link acquires the mapping that make_room() released.
  SYMALLOC_ALWAYS_INLINE Entry* entry_for(uintptr_t address) const {
    const auto below = [](const Entry& link, size_t index) {
      Node* node = pointer_to<Node>(link.load(std::memory_order_acquire));
      return node == nullptr ? nullptr : &(*node)[index % node->size()];
    };
    if (address >= kImpossibleSize) return nullptr;
    const Entry* middle = below(root_[address >> kRootShift], address >> kLeafShift);
    return middle == nullptr ? nullptr : below(*middle, address >> kPageShift);
  }
  static Node* ensure_node(Entry& link);

  std::array<Entry, (kImpossibleSize >> kRootShift)> root_{};
};

SYMALLOC_EXPORT extern constinit SupplyIndex supply_index;

}  // namespace symalloc::user_heaps
