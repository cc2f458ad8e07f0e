#pragma once

#include <cstddef>

#include "src/base/relaxed.h"
#include "src/private/blocks/slab.h"
#include "src/private/blocks/slab_host.h"

namespace symalloc {

// Memory for one heap's Slab objects. A page of them is itself a slab, described by its own first
// block, so it goes back to the host like any other.
class SlabDescriptors {
 public:
  // Null if there is no memory.
  void* allocate(SlabHost& host);
  void free(SlabHost& host, Slab& descriptor);

  // Any thread may ask.
  size_t bytes() const { return bytes_.get(); }

 private:
  friend class CacheValidator;

  SlabList pages_with_room_;
  Relaxed<size_t> bytes_;
};

}  // namespace symalloc
