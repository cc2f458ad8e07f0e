#pragma once

#include <cstddef>
#include <cstdint>

#include "src/private/blocks/page_labels.h"
#include "src/private/pages/region.h"
#include "src/private/pages/units.h"

namespace symalloc {

class SlabHeap;

// What a group of slab heaps stands on: the central pool, or memory that a caller supplied.
class SlabHost {
 public:
  // An empty run if there is no memory.
  virtual Run take_pages(size_t bytes) = 0;
  virtual void give_pages(Run run) = 0;
  // Lets the system have what it can of a range whose contents are not needed. The caller keeps
  // the addresses. Returns whether there was any.
  virtual bool discard(uintptr_t begin, uintptr_t end) = 0;
  virtual Region& region_of(uintptr_t address) = 0;

  // Ids run from 1 to heap_count(). Null for a heap that is still being made.
  virtual HeapId heap_count() = 0;
  virtual SlabHeap* heap(HeapId id) = 0;

  // How many bytes of free blocks one thread may keep to itself.
  virtual size_t cache_allowance() = 0;

 protected:
  ~SlabHost() = default;
};

}  // namespace symalloc
