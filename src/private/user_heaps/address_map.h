#pragma once

#include <algorithm>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <span>

#include "src/base/assertion.h"
#include "src/private/user_heaps/own_memory.h"

namespace symalloc::user_heaps {

// A hash table from an address, which is not 0, to a plain value. A copy shares the table, and only
// clear() frees that.
template <typename Value>
class AddressMap {
 public:
  struct Slot {
    uintptr_t address;
    Value value;
  };

  size_t table_bytes() const { return slots_.size_bytes(); }

  Value* find(uintptr_t address) const {
    if (slots_.empty()) return nullptr;
    Slot& slot = slots_[index_of(address)];
    return slot.address == 0 ? nullptr : &slot.value;
  }

  // False if there is no memory. After it, or after a remove(), one add() has room.
  bool make_room() {
    if (2 * count_ < slots_.size()) return true;
    const size_t size = std::max(2 * slots_.size(), kLeastSlots);
    void* table = allocate_own(size * sizeof(Slot), alignof(Slot), Contents::kZero);
    if (table == nullptr) return false;
    AddressMap old = *this;
    slots_ = {static_cast<Slot*>(table), size};
    old.for_each([this](uintptr_t key, Value& value) { slots_[index_of(key)] = {key, value}; });
    old.clear();
    return true;
  }

  // A value that is new is zero.
  Value& add(uintptr_t address) {
    SYMALLOC_ASSERT(address != 0 && count_ + 1 < slots_.size());
    Slot& slot = slots_[index_of(address)];
    if (slot.address == 0) ++count_;
    slot.address = address;
    return slot.value;
  }

  void remove(uintptr_t address) {
    size_t hole = index_of(address);
    SYMALLOC_ASSERT(slots_[hole].address == address);
    // Those that had to step over it move up.
    for (size_t index = wrap(hole + 1); slots_[index].address != 0; index = wrap(index + 1)) {
      if (wrap(index - home_of(slots_[index].address)) < wrap(index - hole)) continue;
      slots_[hole] = slots_[index];
      hole = index;
    }
    slots_[hole] = {};
    --count_;
  }

  template <typename Visit>
  void for_each(Visit visit) const {
    for (Slot& slot : slots_) {
      if (slot.address != 0) visit(slot.address, slot.value);
    }
  }

  void clear() {
    entry::deallocate(slots_.data());
    *this = {};
  }

 private:
  static constexpr size_t kLeastSlots = 4;

  size_t wrap(size_t index) const { return index & (slots_.size() - 1); }
  // Fibonacci hashing: the factor is 2^64 over the golden ratio.
  size_t home_of(uintptr_t address) const {
    return wrap(address / sizeof(void*) * 0x9e3779b97f4a7c15 >> 32);
  }
  // Where it is, or would go.
  size_t index_of(uintptr_t address) const {
    size_t index = home_of(address);
    while (slots_[index].address != 0 && slots_[index].address != address) index = wrap(index + 1);
    return index;
  }

  std::span<Slot> slots_;
  size_t count_ = 0;
};

}  // namespace symalloc::user_heaps
