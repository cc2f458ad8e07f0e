#include "src/private/pages/page_map.h"

#include <tuple>

#include "src/os/memory.h"

namespace symalloc {
namespace {

size_t mapping_bytes() { return align_up(Region::metadata_bytes(kRegionSize), os::page_size()); }

}  // namespace

// The mapping changes hands through unused_spare_, so each exchange acquires from the one before.
PageMap::Spare::Spare(PageMap& map)
    : map_(map), memory_(map.unused_spare_.exchange(0, std::memory_order_acquire)) {
  if (memory_ != 0) return;
  memory_ = os::map(mapping_bytes());
  // Most of it is never touched, which a huge page would not notice.
  if (memory_ != 0) os::advise_huge_pages(memory_, mapping_bytes(), false);
}

PageMap::Spare::~Spare() {
  if (memory_ == 0) return;
  const uintptr_t surplus = map_.unused_spare_.exchange(memory_, std::memory_order_acq_rel);
  if (surplus != 0) std::ignore = os::unmap(surplus, mapping_bytes());
}

Region* PageMap::ensure_region(uintptr_t address) {
  if (Region* region = region_of(address)) return region;
  if (address >> kRegionShift >= kRoots) return nullptr;
  Spare spare(*this);
  return spare ? &ensure_region(address, spare) : nullptr;
}

Region& PageMap::ensure_region(uintptr_t address, Spare& spare) {
  if (Region* region = region_of(address)) return *region;
  const size_t index = address >> kRegionShift;
  Region* region = Region::create(pointer_to(spare.memory_), {index << kRegionShift, kRegionSize});
  spare.memory_ = 0;
  // Listed first: stopped in between, we would otherwise hide the pages that others put here. If
  // another thread wins the root, ours stays on the list, empty.
  regions_.append(*region);
  uintptr_t none = 0;
  root(index).compare_exchange_strong(none, address_of(region->tags()) - bias(index),
                                      std::memory_order_acq_rel);
  return *region_of(address);
}

}  // namespace symalloc
