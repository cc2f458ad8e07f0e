// The user heaps' own data. It is in blocks of the process's heap, which never count towards the
// thread's default heap.
#pragma once

#include <cstddef>
#include <new>
#include <utility>

#include "src/inspect/layer.h"
#include "src/private/entry/calls.h"

namespace symalloc::user_heaps {

inline void* allocate_own(size_t size, size_t alignment, Contents contents = Contents::kAny) {
  const bool is_plain = alignment <= kUsualAlignment && contents == Contents::kAny;
  void* block = is_plain ? entry::try_allocate(size) : nullptr;
  return block != nullptr ? block
                          : inspect::mode_layer().allocate_aligned(size, alignment, contents);
}

// Null if there is no memory. entry::deallocate() frees it.
template <typename T, typename... Arguments>
T* make_own(Arguments&&... arguments) {
  void* storage = allocate_own(sizeof(T), alignof(T));
  return storage == nullptr ? nullptr : new (storage) T(std::forward<Arguments>(arguments)...);
}

}  // namespace symalloc::user_heaps
