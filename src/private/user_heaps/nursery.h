#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>

#include "src/base/assertion.h"
#include "src/base/relaxed.h"
#include "src/private/blocks/size_classes.h"
#include "src/private/tuning.h"

namespace symalloc::user_heaps {

// A heap's first small blocks, of any class, one after another. Without it a heap of ten blocks
// would have ten slabs. Only the room at its end is used again.
//
// One thread, its owner, takes blocks. Any thread may give one back, or ask about it.
class Nursery {
 public:
  void open(Run pages) {
    SYMALLOC_ASSERT(pages.bytes <= tuning::kNurseryBytes && used_.get() == 0);
    start_.set(pages.start);
    bytes_.set(static_cast<uint32_t>(pages.bytes));
  }
  Run pages() const { return {start_.get(), bytes_.get()}; }
  bool contains(uintptr_t address) const { return address - start_.get() < bytes_.get(); }

  // Null if it is full, or would then have used more than `most` bytes.
  void* take(SizeClass size_class, size_t alignment, size_t most) {
    const size_t offset = align_up(used_.get(), std::max(alignment, kStep));
    const size_t end = offset + block_size(size_class);
    if (end > std::min<size_t>(bytes_.get(), most)) return nullptr;
    used_.set(static_cast<uint32_t>(end));
    classes_[offset / kStep].set(static_cast<uint8_t>(size_class));
    return pointer_to(start_.get() + offset);
  }

  // For an address that it contains: 0 unless a live block starts there.
  size_t size_of(uintptr_t block) const {
    return is_aligned(block, kStep) ? block_size(classes_[(block - start_.get()) / kStep].get())
                                    : 0;
  }

  bool is_inside_block(uintptr_t address) const {
    uintptr_t block = align_down(address, kStep);
    while (block != start_.get() && size_of(block) == 0) block -= kStep;
    return address - block < size_of(block);
  }

  void put_back(uintptr_t block) { classes_[(block - start_.get()) / kStep].set(0); }
  // For the owner, after that.
  void reuse_if_last(uintptr_t block, size_t size) {
    const auto offset = static_cast<uint32_t>(block - start_.get());
    if (align_up(offset + size, kStep) >= used_.get()) used_.set(offset);
  }

  // Safe for a torn copy too.
  size_t live_bytes() const {
    size_t bytes = 0;
    for (size_t index = 0; index < classes_.size() && index * kStep < used_.get(); ++index)
      bytes += block_size(std::min<SizeClass>(classes_[index].get(), kSizeClassCount - 1));
    return bytes;
  }

  // Frees every block.
  void clear() {
    const size_t steps = divide_up(used_.get(), kStep);
    for (size_t index = 0; index < steps; ++index) classes_[index].set(0);
    used_.set(0);
  }

 private:
  static constexpr size_t kStep = kUsualAlignment;

  Relaxed<uintptr_t> start_;
  Relaxed<uint32_t> bytes_;
  Relaxed<uint32_t> used_;
  // Of the live block that starts at each step, or 0.
  std::array<Relaxed<uint8_t>, tuning::kNurseryBytes / kStep> classes_{};
};

}  // namespace symalloc::user_heaps
