#pragma once

#include <cstddef>
#include <vector>

#include "src/base/assertion.h"

namespace symalloc::transport {

// The PEs start, start + stride and so on: either their numbers, or their places in `table`.
// So no team needs a list as long as the job.
struct Members {
  int start = 0;
  int stride = 1;
  int size = 0;
  const std::vector<int>* table = nullptr;  // Ascending.

  int pe_at(int index) const {
    SYMALLOC_ASSERT(index >= 0 && index < size);
    const int place = start + index * stride;
    return table == nullptr ? place : (*table)[static_cast<size_t>(place)];
  }
  int index_of(int pe) const;  // -1 for a stranger.
  bool contains_subset(const Members& indices) const;
  Members subset(const Members& indices) const {
    SYMALLOC_ASSERT(contains_subset(indices));
    return {start + indices.start * stride, indices.size == 1 ? 1 : indices.stride * stride,
            indices.size, table};
  }
};

}  // namespace symalloc::transport
