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
  // The tag of the address's page, or 0. These three are safe for every address.
  SYMALLOC_ALWAYS_INLINE uint32_t tag_of(uintptr_t address) const {
    Region* region = region_describing(address);
    return region != nullptr ? region->tag(address).get() : 0;
  }

  // These two are null if the address has none.
  SYMALLOC_ALWAYS_INLINE Region* region_describing(uintptr_t address) const {
    return find(address, [address](const Region& region) { return region.describes(address); });
  }
  Region* region_of(uintptr_t address) const {
    return find(address, [address](const Region& region) { return region.contains(address); });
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

  // Makes the window's region, with tables for the window alone: mlockall counts every mapping
  // against its limit. They go at an address where the rest is likely to fit later. On any failure
  // it makes nothing.
  void begin_with_window(Run window, uintptr_t tables);

  // For the thread that has just mapped these chunks of the pool, or is about to unmap one.
  bool open_tables(Run chunks);
  void close_tables(Region& region, Run chunk);

  const RegionList& regions() const { return regions_; }

 private:
  // A heap's regions are neighbours, so it takes half a tebibyte for two to share a bucket.
  static constexpr size_t kBuckets = 512;

  // Each link acquires the construction that publish() released.
  template <typename Matches>
  SYMALLOC_ALWAYS_INLINE Region* find(uintptr_t address, Matches matches) const {
    Region* region = bucket(address).load(std::memory_order_acquire);
    while (region != nullptr && !matches(*region))
      [[unlikely]] region = region->next_in_bucket_.load(std::memory_order_acquire);
    return region;
  }
  SYMALLOC_ALWAYS_INLINE std::atomic<Region*>& bucket(uintptr_t address) const {
    return buckets_[(address >> kRegionShift) % kBuckets];
  }

  static Region& create_region(uintptr_t address, const Spare& spare);
  Region& publish(Region& region, Spare& spare);
  static bool widen_tables(Region& region);
  bool keeps_tables_open(const Region& region) const;

  RegionList regions_;
  std::atomic<uintptr_t> unused_spare_{};
  mutable std::array<std::atomic<Region*>, kBuckets> buckets_{};
};

}  // namespace symalloc
