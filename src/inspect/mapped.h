#pragma once

#include <atomic>
#include <tuple>

#include "src/base/bits.h"
#include "src/os/memory.h"

namespace symalloc::inspect {

// A T, all zero, in a mapping of its own. Null if there is no memory.
//
// Whatever changes as the program runs lives in one of these. A global would cost every process
// its pages, and in a statically linked OpenSHMEM program a forked child would get a stale copy.
template <typename T>
T* map_zeroed() {
  return pointer_to<T>(os::map(align_up(sizeof(T), os::page_size())));
}

template <typename T>
void unmap(T* object) {
  std::ignore = os::unmap(address_of(object), align_up(sizeof(T), os::page_size()));
}

// What the slot has, which is a new one if it had none and there is memory.
template <typename T>
T* ensure_mapped(std::atomic<T*>& slot) {
  T* present = slot.load();
  T* const fresh = present == nullptr ? map_zeroed<T>() : nullptr;
  if (fresh == nullptr) return present;
  if (slot.compare_exchange_strong(present, fresh)) return fresh;
  unmap(fresh);
  return present;
}

}  // namespace symalloc::inspect
