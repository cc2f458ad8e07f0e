#include "src/private/user_heaps/supplied_pages.h"

#include <algorithm>
#include <cstring>
#include <utility>

#include "src/base/assertion.h"
#include "src/base/saved_errno.h"
#include "src/private/entry/calls.h"
#include "src/private/tuning.h"
#include "src/private/user_heaps/own_memory.h"

namespace symalloc::user_heaps {
namespace {

bool make_region(Supply& supply) {
  const size_t own_bytes = Region::bytes_for(supply.pages.bytes);
  void* memory = allocate_own(own_bytes + Region::table_bytes_for(supply.pages.bytes),
                              alignof(Region), Contents::kZero);
  if (memory == nullptr) return false;
  supply.region = Region::create(memory, supply.pages);
  supply.region->set_tables(address_of(memory) + own_bytes);
  supply.region->describe(supply.pages);
  return true;
}

// If the memory is itself a block, none of ours should start where that does: whoever freed the one
// by mistake would free the other.
bool starts_a_block(uintptr_t start) {
  return supply_index.find(start) != nullptr || entry::checked_size(pointer_to(start)) != 0;
}

Run usable_pages(void* memory, size_t bytes, bool is_fixed) {
  uintptr_t start = align_up(address_of(memory), kPageSize);
  if (!is_fixed && start == address_of(memory) && starts_a_block(start)) start += kPageSize;
  const uintptr_t end = align_down(address_of(memory) + bytes, kPageSize);
  return {start, std::min(subtract_or_zero(end, start), Arena::kLongestGap)};
}

void clear_labels(Region& region, Run pages) {
  const auto [tags, details, links] = region.entries_for(pages, region.tables());
  for (const Run entries : {tags, details})
    std::memset(pointer_to(entries.start), 0, entries.bytes);
}

}  // namespace

bool SuppliedPages::ask(Supply& supply, size_t bytes, size_t alignment) {
  const SavedErrno saved_errno;
  const size_t granularity = std::max<size_t>(supplier_.granularity, 1);
  const auto rounded = [=](size_t size) { return divide_up(size, granularity) * granularity; };
  const size_t least = bytes + std::max(alignment, kPageSize);
  const size_t step = std::clamp(acquired_bytes() / tuning::kHeapPerSupply, tuning::kLeastSupply,
                                 tuning::kMostSupply);
  const size_t ample = rounded(std::max(least + bytes / tuning::kRequestPerExtraSupply, step));
  const bool has_buffer = supplier_.acquire == nullptr;
  size_t size = has_buffer ? supplier_.buffer.size() : ample;
  void* memory = has_buffer ? supplier_.buffer.data() : supplier_.acquire(supplier_.id, size);
  if (memory == nullptr && !has_buffer && !supplier_.fixed && rounded(least) < ample)
    memory = supplier_.acquire(supplier_.id, size = rounded(least));
  if (memory == nullptr) return false;
  supply = {&heap_, memory, size, usable_pages(memory, size, supplier_.fixed)};
  if (supplier_.fixed && supply.pages.bytes != 0 && starts_a_block(supply.pages.start))
    kept_back_bytes_ = kPageSize;
  acquired_bytes_.increase(size);
  return true;
}

// A fixed buffer has none. Only the owner could use its room, and another thread may need all of
// it.
Run SuppliedPages::acquire_nursery() {
  if (has_asked_ || supplier_.fixed) return {};
  if (ask(first_, tuning::kNurseryBytes, 1) && first_.pages.bytes > tuning::kNurseryBytes &&
      supply_index.make_room(first_.pages)) {
    kept_back_bytes_ = tuning::kNurseryBytes;
    index_nursery();
  }
  has_asked_ = true;
  return {first_.pages.start, kept_back_bytes_};
}

Supply* SuppliedPages::acquire(size_t bytes, size_t alignment) {
  const auto is_ready = [](Supply& supply) {
    return supply.pages.bytes != 0 && supply_index.make_room(supply.pages) &&
           (supply.region != nullptr || make_region(supply));
  };
  if (bytes > Arena::kLongestGap || alignment > Arena::kLongestGap) return nullptr;
  if (supplier_.fixed && !has_asked_)
    ask(first_, std::max(bytes, tuning::kLeastFixedSupply), alignment);
  has_asked_ = true;
  if (first_.memory != nullptr && !is_first_admitted_) return is_ready(first_) ? &first_ : nullptr;
  auto* supply = supplier_.fixed ? nullptr : make_own<Supply>();
  if (supply == nullptr || (ask(*supply, bytes, alignment) && is_ready(*supply))) return supply;
  release_one(*supply);
  return nullptr;
}

bool SuppliedPages::release_one(Supply& supply) {
  const SavedErrno saved_errno;
  supply_index.remove(supply);
  const bool is_released = supply.memory == nullptr || supplier_.release == nullptr ||
                           supplier_.release(supplier_.id, supply.memory, supply.memory_bytes) == 0;
  acquired_bytes_.decrease(supply.memory_bytes);
  returned_bytes_.increase(supply.memory_bytes);
  entry::deallocate(supply.region);
  if (&supply == &first_) {
    first_ = {};
  } else {
    entry::deallocate(&supply);
  }
  return is_released;
}

bool SuppliedPages::release(Ring<Supply>& supplies) {
  bool are_released = true;
  while (Supply* supply = supplies.front()) {
    supplies.remove(*supply);
    are_released &= release_one(*supply);
  }
  return are_released;
}

bool SuppliedPages::release_everything() {
  const bool are_released = release(admitted_);
  return release_one(first_) && are_released;
}

void SuppliedPages::admit(Supply& supply, Arena& arena) {
  is_first_admitted_ |= &supply == &first_;
  admitted_.push_back(supply);
  add_pages(supply, arena);
}

void SuppliedPages::add_pages(Supply& supply, Arena& arena) const {
  const size_t skipped = &supply == &first_ ? kept_back_bytes_ : 0;
  if (skipped == supply.pages.bytes) return;
  arena.add_pages(*supply.region, {supply.pages.start + skipped, supply.pages.bytes - skipped});
}

bool SuppliedPages::add_first_page(Arena& arena) {
  if (!supplier_.fixed || !is_first_admitted_ || kept_back_bytes_ == 0) return false;
  arena.add_pages(*first_.region, {first_.pages.start, std::exchange(kept_back_bytes_, 0)});
  return true;
}

Supply* SuppliedPages::find(uintptr_t address) const {
  Supply* supply = supply_index.find(address);
  if (owns(supply)) return supply->region != nullptr ? supply : nullptr;
  supply = admitted_.front();
  while (supply != nullptr && !supply->region->contains(address)) supply = admitted_.after(*supply);
  return supply;
}

bool SuppliedPages::is_empty(const Supply& supply) const {
  return !supplier_.fixed && !supplier_.keep_all &&
         Arena::gap_ending_with(*supply.region, supply.pages.end() - kPageSize) ==
             supply.pages.bytes;
}

void SuppliedPages::retire(Supply& supply, Arena& arena, Ring<Supply>& retired) {
  [[maybe_unused]] const bool was_free = arena.take_exactly(*supply.region, supply.pages);
  SYMALLOC_ASSERT(was_free);
  admitted_.remove(supply);
  retired.push_back(supply);
}

void SuppliedPages::retire_used(Arena& arena, const Supply* kept, Ring<Supply>& retired) {
  for (Supply *supply = admitted_.front(), *next = nullptr; supply != nullptr; supply = next) {
    next = admitted_.after(*supply);
    if (supply != kept && supply->indexed_end != 0 && is_empty(*supply))
      retire(*supply, arena, retired);
  }
}

void SuppliedPages::retire_all(Arena& arena, Ring<Supply>& retired) {
  for (Supply *supply = admitted_.front(), *next = nullptr; supply != nullptr; supply = next) {
    next = admitted_.after(*supply);
    if (is_empty(*supply)) retire(*supply, arena, retired);
  }
}

void SuppliedPages::reset(Arena& arena) {
  for (Supply* supply = admitted_.front(); supply != nullptr; supply = admitted_.after(*supply)) {
    // The inside of the last gap has no labels, and in a large buffer that is most of it.
    const uintptr_t last = supply->pages.end() - kPageSize;
    const size_t unused = align_down(Arena::gap_ending_with(*supply->region, last), kPageSize);
    const size_t used = std::min(supply->pages.bytes - unused + kPageSize, supply->pages.bytes);
    clear_labels(*supply->region, {supply->pages.start, used});
    clear_labels(*supply->region, {last, kPageSize});
    supply_index.remove(*supply);
    add_pages(*supply, arena);
    if (supply == &first_) index_nursery();
  }
}

void SuppliedPages::index_nursery() {
  if (supplier_.fixed) return;
  for (size_t offset = 0; offset < kept_back_bytes_; offset += kPageSize)
    supply_index.add(first_, first_.pages.start + offset);
}

}  // namespace symalloc::user_heaps
