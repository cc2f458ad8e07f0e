#include "src/inspect/block_table.h"

#include "src/base/assertion.h"
#include "src/inspect/mapped.h"
#include "src/os/thread.h"

namespace symalloc::inspect {

BlockTable::Entry* BlockTable::walk(uintptr_t address, bool may_grow) {
  SYMALLOC_ASSERT(shift_ != 0);
  const uintptr_t key = address >> shift_;
  if (key >> (kLevels * kLevelBits) != 0) return nullptr;
  Node* node = &root_;
  for (size_t level = kLevels - 1; level > 0; --level) {
    Entry& link = (*node)[(key >> (level * kLevelBits)) % node->size()];
    uint64_t child = link.load(std::memory_order_acquire);
    if (child == 0) {
      Node* fresh = may_grow ? map_zeroed<Node>() : nullptr;
      if (fresh == nullptr) return nullptr;
      if (link.compare_exchange_strong(child, address_of(fresh))) {
        child = address_of(fresh);
      } else {
        unmap(fresh);
      }
    }
    node = pointer_to<Node>(child);
  }
  return &(*node)[key % node->size()];
}

bool BlockTable::claim(Entry& entry, uint64_t word, uint64_t replacement) {
  if (!entry.compare_exchange_strong(word, replacement)) return false;
  while (visited_.load() == &entry) os::yield();
  return true;
}

uint64_t BlockTable::begin_visit(Entry& entry) {
  for (Entry* none = nullptr; !visited_.compare_exchange_strong(none, &entry); none = nullptr) {
    os::yield();
  }
  return entry.load();
}

}  // namespace symalloc::inspect
