#pragma once

#include <atomic>

#include "src/base/assertion.h"
#include "src/base/compiler.h"

namespace symalloc {

// A value that threads share, but that orders nothing else: a counter, a setting or a hint.
template <typename T>
class Relaxed {
 public:
  // A call on even a cold branch of a fast path would give all of it a frame.
  SYMALLOC_ALWAYS_INLINE T get() const { return value_.load(kOrder); }
  SYMALLOC_ALWAYS_INLINE void set(T value) { value_.store(value, kOrder); }
  T exchange(T value) { return value_.exchange(value, kOrder); }
  bool replace(T expected, T value) {
    return value_.compare_exchange_strong(expected, value, kOrder);
  }

  // For many writers. Both return the new value.
  T add(T amount) { return static_cast<T>(value_.fetch_add(amount, kOrder) + amount); }
  T subtract(T amount) {
    const T before = value_.fetch_sub(amount, kOrder);
    SYMALLOC_ASSERT(before >= amount);
    return static_cast<T>(before - amount);
  }

  // For one writer at a time, or where a lost update does no harm: plain loads and stores.
  SYMALLOC_ALWAYS_INLINE void increase(T amount) { set(static_cast<T>(get() + amount)); }
  void decrease(T amount) {
    const T before = get();
    SYMALLOC_ASSERT(before >= amount);
    set(static_cast<T>(before - amount));
  }
  void raise_to(T value) {
    if (get() < value) set(value);
  }
  void lower_to(T value) {
    if (get() > value) set(value);
  }

 private:
  static constexpr std::memory_order kOrder = std::memory_order_relaxed;
  std::atomic<T> value_{};
};

}  // namespace symalloc
