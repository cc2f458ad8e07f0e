#include "src/private/blocks/misuse.h"

#include <array>
#include <cstdlib>

#include "src/base/output.h"
#include "src/private/blocks/labels.h"
#include "src/private/blocks/slab.h"

namespace symalloc {
namespace {

// Whether the nearest medium or large block that starts below the address reaches it.
bool is_inside_larger_block(Region& region, uintptr_t address) {
  for (uintptr_t page = align_down(address, kPageSize); region.contains(page); page -= kPageSize) {
    const SizeClass size_class = class_of_tag(region.tag_or_zero(page));
    if (is_small(size_class)) break;
    const uintptr_t start =
        page + (size_class == 0 ? LargeBlock::starting_in(region, page).stagger
                                : Edge::start_in(region.detail(page).get()).offset_in_page());
    const size_t size = size_of_block_at(region, start);
    if (size != 0 && start < address) return address - start < size;
  }
  return false;
}

Misuse diagnose(Region& region, uintptr_t address) {
  if (!is_small(class_of_tag(region.tag_or_zero(address)))) {
    if (is_inside_larger_block(region, address)) return Misuse::kInteriorPointer;
    return region.describes(address) && is_aligned(address, sizeof(void*)) ? Misuse::kDoubleFree
                                                                           : Misuse::kWildPointer;
  }
  const Slab& slab = Slab::of_detail(region.detail(address).get());
  if (!slab.is_intact()) return Misuse::kDamagedDescriptor;
  const bool is_interior = !is_block_start(region, address, slab.size_class()) ||
                           (slab.lodgers != 0 && size_of_block_at(region, address) == 0);
  return is_interior ? Misuse::kInteriorPointer : Misuse::kDoubleFree;
}

}  // namespace

void die_of(Misuse misuse, uintptr_t address) {
  constexpr std::array<std::array<const char*, 2>, 5> kWords{{
      {"double free: ", " is free already"},
      {"interior pointer: ", " is not the start of its block"},
      {"wild pointer: ", " is in no block"},
      {"damaged descriptor: the heap's own data for ", " was overwritten"},
      {"wrong heap: ", " is not a block of the heap that it was given to"},
  }};
  const auto [before, after] = kWords[static_cast<size_t>(misuse)];
  Message() << before << pointer_to(address) << after << "; `symalloc run --check` finds where";
  std::abort();
}

void die_of_bad_free(Region* region, uintptr_t address) {
  die_of(region == nullptr ? Misuse::kWildPointer : diagnose(*region, address), address);
}

void die_of_bad_free(const PageMap& map, const void* block) {
  die_of_bad_free(map.region_of(address_of(block)), address_of(block));
}

}  // namespace symalloc
