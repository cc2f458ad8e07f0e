#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <new>

#include "src/base/assertion.h"
#include "src/base/bits.h"
#include "src/base/relaxed.h"
#include "src/private/entry/calls.h"
#include "src/private/pages/threshold.h"
#include "src/private/process/blocks.h"

namespace symalloc::user_heaps {

// The bytes that count towards one heap: its own, and those of the counted blocks. Such a block may
// outlive the heap, so the account frees itself with its last byte. Lock-free.
class Account {
 public:
  // Null if there is no memory. It is always the engine's block: a tool would take it for a leak.
  static Account* create(size_t bytes) {
    void* storage = entry::try_allocate(sizeof(Account));
    if (storage == nullptr) storage = process::allocate(sizeof(Account));
    return storage == nullptr ? nullptr : new (storage) Account(bytes);
  }

  size_t bytes() const { return bytes_.load(std::memory_order_relaxed); }
  size_t peak() const { return peak_.get(); }
  size_t room() const {
    const size_t most = limit.get();
    return most == 0 ? SIZE_MAX : subtract_or_zero(most, bytes());
  }

  // False if that would pass the limit. The caller follows with note_use() once it keeps them.
  bool try_charge(size_t more) {
    const size_t most = limit.get();
    size_t before = bytes();
    do {
      if (more > (most == 0 ? kImpossibleSize : subtract_or_zero(most, before))) return false;
    } while (!bytes_.compare_exchange_weak(before, before + more, std::memory_order_relaxed));
    return true;
  }
  void charge(size_t more) { bytes_.fetch_add(more, std::memory_order_relaxed); }
  void note_use() { note_use(bytes()); }

  void refund(size_t fewer) {
    SYMALLOC_ASSERT(fewer != 0 && fewer <= bytes());
    // First, as afterwards another thread may free the account.
    note_use(bytes() - fewer);
    // Whoever takes the last byte acquires from all the others. None can charge without holding
    // one.
    if (bytes_.load(std::memory_order_acquire) == fewer ||
        bytes_.fetch_sub(fewer, std::memory_order_acq_rel) == fewer) {
      if (!entry::try_deallocate(this)) process::deallocate(this);
    }
  }

  Relaxed<size_t> limit;  // 0 is none.
  Threshold threshold;

 private:
  explicit Account(size_t bytes) : bytes_(bytes) { peak_.set(bytes); }

  void note_use(size_t now) {
    peak_.raise_to(now);
    if (threshold.is_set()) threshold.note(now);
  }

  std::atomic<size_t> bytes_;
  Relaxed<size_t> peak_;
};

}  // namespace symalloc::user_heaps
