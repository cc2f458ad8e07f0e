// Spare nodes for the standard trees, so that a change to them cannot fail half-way, and so that a
// free followed by an allocation calls no malloc.
#pragma once

#include <array>
#include <cstddef>
#include <cstdlib>

#include "src/base/assertion.h"

namespace symalloc::symmetric {

class NodeCache {
 public:
  static constexpr size_t kNodeBytes = 56;

  template <typename T>
  struct Allocator {
    using value_type = T;

    explicit Allocator(NodeCache* source) : cache(source) {}
    template <typename U>
    explicit(false) Allocator(const Allocator<U>& other) : cache(other.cache) {}
    bool operator==(const Allocator&) const = default;

    T* allocate(size_t /*one*/) {
      static_assert(sizeof(T) <= kNodeBytes);
      SYMALLOC_ASSERT(cache->count_ != 0);
      return static_cast<T*>(cache->spares_[--cache->count_]);
    }
    void deallocate(T* node, size_t /*one*/) {
      if (cache->count_ == cache->spares_.size()) return std::free(node);
      cache->spares_[cache->count_++] = node;
    }

    NodeCache* cache;
  };

  NodeCache() = default;
  NodeCache(const NodeCache&) = delete;
  NodeCache& operator=(const NodeCache&) = delete;
  ~NodeCache() {
    while (count_ > 0) std::free(spares_[--count_]);
  }

  // The trees may take only nodes that were reserved, or that they have just given back.
  [[nodiscard]] bool reserve(size_t nodes) {
    for (; count_ < nodes; ++count_) {
      spares_[count_] = std::malloc(kNodeBytes);
      if (spares_[count_] == nullptr) return false;
    }
    return true;
  }

 private:
  std::array<void*, 8> spares_{};
  size_t count_ = 0;
};

}  // namespace symalloc::symmetric
