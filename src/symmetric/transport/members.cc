#include "src/symmetric/transport/members.h"

#include <algorithm>
#include <cstdint>

namespace symalloc::transport {

int Members::index_of(int pe) const {
  int place = pe;
  if (table != nullptr) {
    const auto found = std::lower_bound(table->begin(), table->end(), pe);
    if (found == table->end() || *found != pe) return -1;
    place = static_cast<int>(found - table->begin());
  }
  if (place == start) return 0;
  if (size == 1 || (place - start) % stride != 0) return -1;
  const int index = (place - start) / stride;
  return index >= 0 && index < size ? index : -1;
}

bool Members::contains_subset(const Members& indices) const {
  const int64_t last = indices.start + (int64_t{indices.size} - 1) * indices.stride;
  return indices.size > 0 && (indices.stride != 0 || indices.size == 1) && indices.start >= 0 &&
         indices.start < size && last >= 0 && last < size;
}

}  // namespace symalloc::transport
