#include "src/private/pages/page_map.h"

#include <algorithm>
#include <span>
#include <tuple>

#include "src/os/memory.h"
#include "src/os/thread.h"
#include "src/private/tuning.h"

namespace symalloc {
namespace {

size_t mapping_bytes() {
  return align_up(Region::bytes_for(kRegionSize) + sizeof(FreePages::MoreHints), os::page_size());
}

// The kernel's pages that hold the entries for some pages of a region.
std::array<Run, 3> table_pages(const Region& region, Run pages, uintptr_t tables) {
  std::array<Run, 3> parts = region.entries_for(pages, tables);
  for (Run& part : parts) {
    const uintptr_t start = align_down(part.start, os::page_size());
    part = {start, align_up(part.end(), os::page_size()) - start};
  }
  return parts;
}

// All or none. Of two threads that try for the same parts, one fails at the first.
bool map_in_place(std::span<const Run> parts) {
  for (size_t index = 0; index < parts.size(); ++index) {
    if (parts[index].bytes == 0 || os::map_at(parts[index].start, parts[index].bytes) != 0)
      continue;
    while (index-- != 0) {
      if (parts[index].bytes != 0) std::ignore = os::unmap(parts[index].start, parts[index].bytes);
    }
    return false;
  }
  return true;
}

}  // namespace

// The mapping changes hands through unused_spare_, so each exchange acquires from the one before.
PageMap::Spare::Spare(PageMap& map)
    : map_(map), memory_(map.unused_spare_.exchange(0, std::memory_order_acquire)) {
  if (memory_ == 0) memory_ = os::map(mapping_bytes());
}

PageMap::Spare::~Spare() {
  if (memory_ == 0) return;
  const uintptr_t surplus = map_.unused_spare_.exchange(memory_, std::memory_order_acq_rel);
  if (surplus != 0) std::ignore = os::unmap(surplus, mapping_bytes());
}

Region* PageMap::ensure_region(uintptr_t address) {
  if (Region* region = region_of(address)) return region;
  if (address >= kImpossibleSize) return nullptr;
  Spare spare(*this);
  return spare ? &ensure_region(address, spare) : nullptr;
}

Region& PageMap::ensure_region(uintptr_t address, Spare& spare) {
  Region* region = region_of(address);
  return region != nullptr ? *region : publish(create_region(address, spare), spare);
}

Region& PageMap::create_region(uintptr_t address, const Spare& spare) {
  auto* hints = pointer_to<FreePages::MoreHints>(spare.memory_ + Region::bytes_for(kRegionSize));
  return *Region::create(pointer_to(spare.memory_), {align_down(address, kRegionSize), kRegionSize},
                         hints);
}

// Returns the region for that range, which may be another thread's.
Region& PageMap::publish(Region& region, Spare& spare) {
  spare.memory_ = 0;
  // Listed first: stopped in between, we would otherwise hide the pages that others put here. If
  // another thread wins the range, ours stays on the list, empty.
  regions_.append(region);
  std::atomic<Region*>* link = &bucket(region.range().start);
  for (Region* next = nullptr;
       !link->compare_exchange_strong(next, &region, std::memory_order_acq_rel); next = nullptr) {
    if (next->contains(region.range().start)) return *next;
    link = &next->next_in_bucket_;
  }
  return region;
}

void PageMap::begin_with_window(Run window, uintptr_t tables) {
  Spare spare(*this);
  if (!spare || region_of(window.start) != nullptr) return;
  Region& region = create_region(window.start, spare);
  if (!map_in_place(table_pages(region, window, tables))) return;
  region.first_window_ = window;
  region.set_tables(tables);
  region.describe(window);
  publish(region, spare);
}

// Maps the parts around its window's. That fails while another thread does the same.
bool PageMap::widen_tables(Region& region) {
  const Run all{region.tables(), Region::table_bytes_for(kRegionSize)};
  const auto [tags, details, links] = table_pages(region, region.first_window_, all.start);
  const auto between = [](uintptr_t start, uintptr_t end) { return Run{start, end - start}; };
  if (!map_in_place(std::array{between(all.start, tags.start), between(tags.end(), details.start),
                               between(details.end(), links.start),
                               between(links.end(), all.end())})) {
    return false;
  }
  // Most of it is never touched, which a huge page would not notice.
  os::advise_huge_pages(all.start, all.bytes, false);
  region.describe(region.range());
  return true;
}

// Writable tables count as the process's data for good. So the details and links of all but the
// first regions are writable only while their chunks are mapped, where the kernel's pages are small
// enough for that.
bool PageMap::keeps_tables_open(const Region& region) const {
  const Region* older = &region;
  for (size_t count = 0; count < tuning::kRegionsWithOpenTables && older != nullptr; ++count) {
    older = RegionList::older(*older);
  }
  return older == nullptr || os::page_size() != kPageSize || region.first_window_;
}

bool PageMap::open_tables(Run chunks) {
  Region* region = ensure_region(chunks.start);
  if (region == nullptr) return false;
  if (region->first_window_) {
    const auto is_described = [&] {
      return region->describes(chunks.start) && region->describes(chunks.end() - 1);
    };
    // Threads do it at their first growth, which seldom has to fail if another is ahead of it.
    if (region->described().bytes != kRegionSize && !(is_described() && os::is_single_threaded()))
      widen_tables(*region);
    return is_described();
  }
  const bool is_open = keeps_tables_open(*region);
  if (region->tables() == 0) {
    const size_t bytes = Region::table_bytes_for(kRegionSize);
    const uintptr_t tables = is_open ? os::map(bytes) : os::map_read_only(bytes);
    if (tables == 0) return false;
    os::advise_huge_pages(tables, bytes, false);
    if (!region->set_tables(tables)) std::ignore = os::unmap(tables, bytes);
  }
  if (region->described().bytes == 0) region->describe(region->range());
  if (is_open) return true;
  const auto parts = table_pages(*region, chunks, region->tables());
  return std::all_of(parts.begin(), parts.end(),
                     [](Run part) { return os::make_writable(part.start, part.bytes); });
}

void PageMap::close_tables(Region& region, Run chunk) {
  if (keeps_tables_open(region)) return;
  // Two chunks share a page of tags.
  const auto [tags, details, links] = table_pages(region, chunk, region.tables());
  for (const Run part : {details, links}) os::make_read_only(part.start, part.bytes);
}

}  // namespace symalloc
