#include "src/private/pages/page_map.h"

#include <algorithm>
#include <tuple>

#include "src/os/memory.h"
#include "src/private/tuning.h"

namespace symalloc {
namespace {

size_t mapping_bytes() { return align_up(Region::bytes_for(kRegionSize), os::page_size()); }

// The two parts of a region's tables that describe some of its chunks.
std::array<Run, 2> tables_of(Region& region, Run chunks) {
  const size_t pages = chunks.pages().count();
  return {Run{address_of(&region.detail(chunks.start)), pages * sizeof(Region::Detail)},
          Run{address_of(&region.links(chunks.start)), pages * sizeof(Region::Links)}};
}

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

// Writable tables count as the process's data for good. So those of all but the first regions are
// writable only while their chunks are mapped, where the kernel's pages are small enough for that.
bool PageMap::keeps_tables_open(const Region& region) const {
  const Region* older = &region;
  for (size_t count = 0; count < tuning::kRegionsWithOpenTables && older != nullptr; ++count) {
    older = RegionList::older(*older);
  }
  return older == nullptr || os::page_size() != kPageSize;
}

bool PageMap::open_tables(Run chunks) {
  Region* region = ensure_region(chunks.start);
  if (region == nullptr) return false;
  const bool is_open = keeps_tables_open(*region);
  if (region->tables() == 0) {
    const size_t bytes = Region::table_bytes_for(kRegionSize);
    const uintptr_t tables = is_open ? os::map(bytes) : os::map_read_only(bytes);
    if (tables == 0) return false;
    os::advise_huge_pages(tables, bytes, false);
    if (!region->set_tables(tables)) std::ignore = os::unmap(tables, bytes);
  }
  return is_open || std::ranges::all_of(tables_of(*region, chunks), [](Run part) {
           return os::make_writable(part.start, part.bytes);
         });
}

void PageMap::close_tables(Region& region, Run chunk) {
  if (keeps_tables_open(region)) return;
  for (const Run part : tables_of(region, chunk)) os::make_read_only(part.start, part.bytes);
}

}  // namespace symalloc
