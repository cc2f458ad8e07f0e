// What a page's tag and detail (see Region) say about the blocks in it.
//
//                      tag                      detail
//   page of a slab     its heap and its class   its Slab, plus the page's index in the slab
//   first page of a    0                        its bytes, plus 1 if it is mapped alone
//     large block
//   any other page     0                        0
#pragma once

#include <cstddef>
#include <cstdint>

#include "src/base/assertion.h"
#include "src/base/bits.h"
#include "src/private/blocks/size_classes.h"
#include "src/private/pages/region.h"

namespace symalloc {

// Counts from 1.
using HeapId = uint32_t;

// Laid out for free's fast path: xor with a heap's own tag leaves, for that heap's pages alone, a
// number below kTagsPerHeap, and that is the byte offset of the class's stack.
inline constexpr uint32_t kTagClassStep = 32;
inline constexpr uint32_t kTagsPerHeap = 4096;
static_assert(kSizeClassCount * kTagClassStep <= kTagsPerHeap);

constexpr uint32_t make_tag(HeapId heap, SizeClass size_class) {
  return heap * kTagsPerHeap + size_class * kTagClassStep;
}
constexpr HeapId heap_of_tag(uint32_t tag) { return tag / kTagsPerHeap; }
constexpr SizeClass class_of_tag(uint32_t tag) { return tag % kTagsPerHeap / kTagClassStep; }

struct LargeBlock {
  Run run;
  bool alone = false;

  // An empty run unless a large block starts at the address.
  static LargeBlock at(Region& region, uintptr_t address) {
    if (!is_aligned(address, kPageSize) || region.tag(address).get() != 0) return {};
    const uintptr_t detail = region.detail(address).get();
    if (detail == 0) return {};
    return {{address, align_down(detail, kPageSize)}, (detail & 1) != 0};
  }
  void label(Region& region) const {
    SYMALLOC_ASSERT(run.bytes != 0 && is_aligned(run.start | run.bytes, kPageSize));
    SYMALLOC_ASSERT(region.tag(run.start).get() == 0);
    region.detail(run.start).set(run.bytes | (alone ? 1 : 0));
  }
  void unlabel(Region& region) const {
    SYMALLOC_ASSERT(at(region, run.start).run.bytes == run.bytes);
    region.detail(run.start).set(0);
  }
};

// The size of the block that starts at the address, or 0. Reads only the region, so it is safe for
// any address in it, whatever other threads are doing.
inline size_t size_of_block_at(Region& region, uintptr_t address) {
  const size_t size = block_size(class_of_tag(region.tag(address).get()));
  if (size == 0) return LargeBlock::at(region, address).run.bytes;
  const uintptr_t detail = region.detail(address).get();
  const size_t offset = detail % kMaxSlabPages * kPageSize + address % kPageSize;
  const uintptr_t last_byte = address + size - 1;
  // The block must end in the same slab. That shows in the page's index, which adoption keeps.
  const bool is_block =
      offset % size == 0 && offset / size < kMaxSlabBlocks && region.contains(last_byte) &&
      region.tag(last_byte).get() != 0 &&
      region.detail(last_byte).get() % kMaxSlabPages == (offset + size - 1) / kPageSize;
  return is_block ? size : 0;
}

}  // namespace symalloc
