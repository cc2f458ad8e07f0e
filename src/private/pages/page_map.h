#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>

#include "src/base/compiler.h"
#include "src/private/pages/region.h"

namespace symalloc {

// From any address to its Region, without touching the address. Each aligned gibibyte of address
// space gets a region when we first use it, and keeps it for ever.
class PageMap {
 public:
  // The tag of a block's page, or 0. For free's fast path: the caller holds the block, so whatever
  // handed it over has ordered these loads.
  SYMALLOC_ALWAYS_INLINE uint32_t tag_of(uintptr_t block) const {
    const uintptr_t biased = root(root_index(block)).load(std::memory_order_relaxed);
    if (biased == 0) [[unlikely]]
      return 0;
    return pointer_to<Region::Tag>(biased + untagged(block) / kPageSize * sizeof(Region::Tag))
        ->get();
  }

  // Null if the address has none. Safe for every address.
  Region* region_of(uintptr_t address) const {
    const size_t index = address >> kRegionShift;
    if (index >= kRoots) return nullptr;
    // Acquires the construction that ensure_region() released.
    const uintptr_t biased = root(index).load(std::memory_order_acquire);
    return biased == 0 ? nullptr : Region::of_tags(pointer_to<Region::Tag>(biased + bias(index)));
  }

  // For an address in a run or a block that the caller holds.
  Region& region_holding(uintptr_t address) const {
    Region* region = region_of(address);
    SYMALLOC_ASSERT(region != nullptr);
    if (region == nullptr) __builtin_unreachable();
    return *region;
  }

  // Memory for a region, for a caller that will need one when it is too late to fail.
  class Spare {
   public:
    explicit Spare(PageMap& map);
    Spare(const Spare&) = delete;
    Spare& operator=(const Spare&) = delete;
    ~Spare();
    explicit operator bool() const { return memory_ != 0; }
    uintptr_t address() const { return memory_; }

   private:
    friend class PageMap;
    PageMap& map_;
    uintptr_t memory_;
  };

  // Null if memory for it is refused.
  Region* ensure_region(uintptr_t address);
  Region& ensure_region(uintptr_t address, Spare& spare);

  // For the thread that has just mapped these chunks of the pool, or is about to unmap one.
  bool open_tables(Run chunks);
  void close_tables(Region& region, Run chunk);

  const RegionList& regions() const { return regions_; }

 private:
  // Linux maps nothing higher unless it is asked to.
#if defined(__x86_64__)
  static constexpr size_t kAddressBits = 47;
#else
  static constexpr size_t kAddressBits = 48;
#endif
  static constexpr size_t kRoots = size_t{1} << (kAddressBits - kRegionShift);

  // On aarch64, glibc's blocks may carry a memory tag in their top byte.
  static constexpr uintptr_t untagged(uintptr_t address) {
#if defined(__aarch64__)
    return address & low_bits(kAddressBits);
#else
    return address;
#endif
  }
  static constexpr size_t root_index(uintptr_t address) {
    return untagged(address) >> kRegionShift;
  }

  // A root is the address of its region's tags less this, so a page's number indexes it unmasked.
  // The tags do not start on a page, so no root in use is 0.
  static constexpr uintptr_t bias(size_t index) {
    return index * (kRegionSize / kPageSize) * sizeof(Region::Tag);
  }
  static_assert(sizeof(Region) % kPageSize != 0);

  std::atomic_ref<uintptr_t> root(size_t index) const { return std::atomic_ref(roots_[index]); }

  bool keeps_tables_open(const Region& region) const;

  // Not std::atomic, of which clang will not construct so many at compile time.
  mutable std::array<uintptr_t, kRoots> roots_{};
  RegionList regions_;
  std::atomic<uintptr_t> unused_spare_{};
};

}  // namespace symalloc
