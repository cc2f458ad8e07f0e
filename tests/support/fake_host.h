#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <cstring>

#include "src/private/blocks/slab_heap.h"
#include "src/private/blocks/slab_host.h"
#include "src/private/pages/region.h"

namespace symalloc::test {

// A host over memory of its own, which starts as zeroes. Thread-safe as far as the real ones are.
template <size_t kBytes>
class FakeHost final : public SlabHost {
 public:
  FakeHost() : region_(*Region::create(metadata_.data(), {address_of(pages_.data()), kBytes})) {
    region_.free_pages().give(kAllPages);
  }

  void add(SlabHeap& heap) {
    heaps_[heap.id()] = &heap;
    heap_count_ = std::max(heap_count_, heap.id());
  }
  size_t used_bytes() { return kBytes - region_.free_pages().bits().count(kAllPages) * kPageSize; }
  HeapId owner_of(const void* block) { return heap_of_tag(tag_of(block)); }
  uint32_t tag_of(const void* block) { return region_.tag(address_of(block)).get(); }

  Run take_pages(size_t bytes) override {
    const PageRange pages = region_.free_pages().take(bytes / kPageSize);
    return pages.empty() ? Run{} : region_.run_of(pages);
  }
  void give_pages(Run run) override { region_.free_pages().give(region_.pages_of(run)); }
  bool discard(uintptr_t begin, uintptr_t end) override {
    std::memset(pointer_to(begin), 0, end - begin);
    return true;
  }
  Region& region_of(uintptr_t /*address*/) override { return region_; }
  HeapId heap_count() override { return heap_count_; }
  SlabHeap* heap(HeapId id) override { return heaps_[id]; }
  size_t cache_allowance() override { return kAllowance; }

  static constexpr size_t kAllowance = 256 * kKiB;

 private:
  static constexpr PageRange kAllPages{0, kBytes / kPageSize};

  alignas(kPageSize) std::array<std::byte, kBytes> pages_{};
  // More than Region::metadata_bytes(), which is no constant.
  alignas(Region) std::array<std::byte, sizeof(Region) + kPageSize + kBytes / 64> metadata_{};
  Region& region_;
  std::array<SlabHeap*, 8> heaps_{};
  HeapId heap_count_ = 0;
};

}  // namespace symalloc::test
