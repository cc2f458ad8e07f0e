#include "src/private/user_heaps/supply.h"

#include <algorithm>

#include "src/inspect/mapped.h"

namespace symalloc::user_heaps {

constinit SupplyIndex supply_index;

SupplyIndex::Node* SupplyIndex::ensure_node(Entry& link) {
  uintptr_t node = link.load(std::memory_order_acquire);
  if (node != 0) return pointer_to<Node>(node);
  Node* fresh = inspect::map_zeroed<Node>();
  if (fresh == nullptr || link.compare_exchange_strong(node, address_of(fresh))) return fresh;
  inspect::unmap(fresh);
  return pointer_to<Node>(node);
}

bool SupplyIndex::make_room(Run pages) {
  if (pages.end() > kImpossibleSize) return false;
  for (size_t leaf = pages.start >> kLeafShift; leaf << kLeafShift < pages.end(); ++leaf) {
    Node* middle = ensure_node(root_[leaf >> kNodeBits]);
    if (middle == nullptr || ensure_node((*middle)[leaf % middle->size()]) == nullptr) return false;
  }
  return true;
}

void SupplyIndex::add(Supply& supply, uintptr_t block) {
  entry_for(block)->store(address_of(&supply), std::memory_order_relaxed);
  supply.indexed_end = std::max(supply.indexed_end, block + 1);
}

void SupplyIndex::remove(Supply& supply) {
  for (uintptr_t page = supply.pages.start; page < supply.indexed_end; page += kPageSize) {
    if (find(page) == &supply) entry_for(page)->store(0, std::memory_order_relaxed);
  }
  supply.indexed_end = 0;
}

}  // namespace symalloc::user_heaps
