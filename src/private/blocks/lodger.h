// A lodger is a block that takes a row of free places in a draining slab of a smaller class. It is
// the only kind that has a header, and so it never starts where one of the slab's own blocks could.
#pragma once

#include <cstddef>
#include <cstdint>

#include "src/base/bits.h"

namespace symalloc {

class LodgerHeader {
 public:
  LodgerHeader(uintptr_t lodger, size_t size) : size_(size), seal_(~lodger ^ size) {}
  static LodgerHeader& of(uintptr_t lodger) { return pointer_to<LodgerHeader>(lodger)[-1]; }
  // 0 if this is no header, or a damaged one.
  size_t size() const { return (seal_ ^ size_) == ~address_of(this + 1) ? size_ : 0; }

 private:
  size_t size_;
  uintptr_t seal_;
};

}  // namespace symalloc
