#include "src/private/blocks/shard.h"

#include <algorithm>
#include <bit>
#include <new>

#include "src/base/assertion.h"
#include "src/private/blocks/misuse.h"
#include "src/private/blocks/validator.h"
#include "src/private/tuning.h"

namespace symalloc {

// Sees to it that the class has a partial slab.
SYMALLOC_ALWAYS_INLINE bool Shard::ready_slab(SizeClass size_class) {
  ClassSlabs& slabs = classes_[size_class];
  Slab* next = slabs.next_to_use();
  if ((next == nullptr || (next->checked().lodgers != 0 && has_earned_slab())) &&
      !create_slab(size_class))
    return false;
  if (slabs.partial.front() == nullptr) set_draining(*slabs.draining.front(), false);
  return true;
}

size_t Shard::take(SizeClass size_class, void** out, size_t wanted, size_t alignment) {
  SYMALLOC_ASSERT(wanted != 0 && size_class != 0 && size_class < kSizeClassCount);
  if (!is_small(size_class)) return (*out = arena_.take(size_class, alignment)) != nullptr ? 1 : 0;
  if (!ready_slab(size_class)) return 0;
  ClassSlabs& slabs = classes_[size_class];
  size_t count = 0;
  for (Slab* slab = nullptr; count < wanted && (slab = slabs.partial.front()) != nullptr;) {
    slab->checked();
    SYMALLOC_ASSERT(slab->size_class() == size_class);
    SYMALLOC_VALIDATE(ShardValidator::validate_slab(*this, *slab));
    count += slab->take(out + count, wanted - count);
    if (slab->is_full()) slabs.partial.remove(*slab);
  }
  SYMALLOC_ASSERT(count != 0);
  slabs.blocks_out.increase(count);
  return count;
}

BlockWord Shard::take_word(SizeClass size_class, bool may_take_slab) {
  SYMALLOC_ASSERT(is_small(size_class));
  if (!ready_slab(size_class)) return {};
  ClassSlabs& slabs = classes_[size_class];
  Slab& slab = slabs.partial.front()->checked();
  SYMALLOC_VALIDATE(ShardValidator::validate_slab(*this, slab));
  const size_t free_blocks = slab.free_count();
  const BlockWord word = slab.take_word(may_take_slab);
  if (slab.is_full()) slabs.partial.remove(slab);
  slabs.blocks_out.increase(free_blocks - slab.free_count());
  return word;
}

size_t Shard::put_back(Region& region, std::span<void* const> blocks) {
  // Programs often free together what they allocated together. Looking for that only now and then
  // keeps the branch predictable for those that do not.
  size_t done = 0;
  may_have_empty_pages_ = true;
  while (done != blocks.size()) {
    std::span<void* const> rest = blocks.subspan(done);
    const size_t neighbours =
        rest.size() >= tuning::kNeighbours ? put_back_neighbours(region, rest) : 0;
    done += neighbours;
    if (neighbours >= tuning::kNeighbours / 2) continue;
    rest = blocks.subspan(done, std::min(blocks.size() - done, tuning::kBlocksBetweenNeighbours));
    const size_t scattered = put_back_scattered(region, rest);
    done += scattered;
    if (scattered != rest.size()) break;
  }
  return done;
}

bool Shard::has_out(Region& region, uintptr_t block) const {
  const uint32_t tag = region.tag(block).get();
  const SizeClass size_class = class_of_tag(tag);
  if (shard_of_tag(tag) != id_ || !is_small(size_class))
    return size_class != 0 && is_block_start(region, block, size_class);
  return Slab::of_detail(region.detail(block).get()).is_out(block);
}

// These two free some of the blocks from the front, and return how many.

size_t Shard::put_back_neighbours(Region& region, std::span<void* const> blocks) {
  const uintptr_t address = address_of(blocks[0]);
  const uint32_t tag = region.tag_or_zero(address);
  if (shard_of_tag(tag) != id_ || !is_small(class_of_tag(tag))) return 0;
  Slab& slab = Slab::of_detail(region.detail(address).get()).checked();
  // Other blocks may lie in the pages that it has given up.
  if (!slab.is_whole() || slab.lodgers != 0) return 0;
  const bool was_full = slab.is_full();
  const size_t count = slab.put_back_neighbours(blocks);
  if (count == 0) return 0;
  classes_[slab.size_class()].blocks_out.decrease(count);
  relist(slab, was_full, slab.run());
  return count;
}

size_t Shard::put_back_scattered(Region& region, std::span<void* const> blocks) {
  // Copied, or each would be loaded again after every atomic.
  const Run range = region.described();
  const Region::Tag* const tags = &region.tag(range.start);
  const Region::Detail* const details = &region.detail(range.start);
  const uint32_t own_tag = make_tag(id_, 0);
  // The loop below would wait for one cold descriptor after another: the slowest of all frees.
  for (void* block : blocks) {
    const size_t offset = address_of(block) - range.start;
    if (offset >= range.bytes) break;
    __builtin_prefetch(&tags[offset / kPageSize]);
    const uintptr_t detail = details[offset / kPageSize].get();
    __builtin_prefetch(pointer_to(detail));
    __builtin_prefetch(pointer_to(detail + kCacheLine));
  }
  size_t count = 0;
  for (; count != blocks.size(); ++count) {
    const uintptr_t block = address_of(blocks[count]);
    const size_t offset = block - range.start;
    if (offset >= range.bytes) [[unlikely]]
      break;
    // The tag of this shard's block changes only at the hands of its user, or of the block's
    // holder.
    const uint32_t tag = tags[offset / kPageSize].get();
    // Far too large for another shard's page or a host's, so one test finds the usual case.
    const SizeClass size_class = ((tag & ~kDrainingTag) ^ own_tag) / kTagClassStep;
    if (!is_small(size_class)) [[unlikely]] {
      if (shard_of_tag(tag) != id_) break;
      if (!is_small(class_of_tag(tag))) {
        arena_.put_back(region, block);
      } else {
        put_back_row(Slab::of_detail(details[offset / kPageSize].get()).checked(), block);
      }
      continue;
    }
    Slab& slab = Slab::of_detail(details[offset / kPageSize].get());
    SYMALLOC_ASSERT(slab.size_class() == size_class || !slab.is_intact());
    if (!slab.put_back(block)) [[unlikely]]
      die_of_bad_free(&region, block);
    const bool was_full = slab.free_count() == 1;
    const bool is_due = slab.is_due();
    classes_[size_class].blocks_out.decrease(1);
    if (is_due) [[unlikely]]
      relist(slab.checked(), was_full, {block, block_size(size_class)});
  }
  return count;
}

// For a slab that has just had blocks freed, all of them within `freed`.
void Shard::relist(Slab& slab, bool was_full, Run freed) {
  SYMALLOC_VALIDATE(ShardValidator::validate_slab(*this, slab));
  ClassSlabs& slabs = classes_[slab.size_class()];
  if (slab.is_empty()) {
    if (!was_full) slabs.list_of(slab).remove(slab);
    return_pages(slab, slab.held_page_bits());
    return free_descriptor(slab);
  }
  // At the back, so that it gathers more free blocks before its turn comes.
  if (was_full) slabs.list_of(slab).push_back(slab);
  if (slab.is_draining) return give_up_empty_pages(slab, slab.is_always_due() ? freed : slab.run());
  slab.set_due();
  if (!slab.is_sparse() || !has_room_to_spare(slab.size_class())) return;
  start_draining(slab);
  // Those that turned sparse before their class had room to spare follow, one at a time.
  Slab* oldest = slabs.partial.front();
  if (oldest != nullptr && oldest->checked().is_sparse()) start_draining(*oldest);
}

void Shard::start_draining(Slab& slab) {
  if (!slab.is_draining) set_draining(slab, true);
  give_up_empty_pages(slab, slab.run());
}

bool Shard::has_room_to_spare(SizeClass size_class) const {
  const auto [slab_bytes, blocks_out] = usage(size_class);
  return slab_bytes - blocks_out * block_size(size_class) >
         tuning::kFreeBeforeDraining + slab_bytes / tuning::kClassPerFreeBeforeDraining;
}

void Shard::set_draining(Slab& slab, bool is_draining) {
  ClassSlabs& slabs = classes_[slab.size_class()];
  slabs.list_of(slab).remove(slab);
  slab.is_draining = is_draining;
  slab.set_due();
  // The last to begin is the fullest, and so the first to be used again.
  slabs.list_of(slab).push_front(slab);
  if (is_draining) draining_classes_ |= uint64_t{1} << slab.size_class();
  label(slab);
}

void Shard::give_up_empty_pages(Slab& slab, Run part) {
  SYMALLOC_ASSERT(slab.is_draining && !slab.is_empty());
  unlodged_classes_ = 0;
  uint32_t pages = 0;
  for (size_t page = slab.page_of(part.start); page <= slab.page_of(part.end() - 1); ++page) {
    if (slab.give_up_page(page)) pages |= 1U << page;
  }
  return_pages(slab, pages);
  slab.set_due();
  if (slab.is_full()) classes_[slab.size_class()].draining.remove(slab);
}

void Shard::drain_slabs() {
  if (!std::exchange(may_have_empty_pages_, false)) return;
  for (ClassSlabs& slabs : classes_) {
    for (const Ring<Slab>* list : {&slabs.partial, &slabs.draining}) {
      for (Slab *slab = list->front(), *next = nullptr; slab != nullptr; slab = next) {
        next = list->after(slab->checked());
        if (slab->has_empty_page()) start_draining(*slab);
      }
    }
  }
}

// Moves a slab's pages to the arena. `pages` has a bit for each.
void Shard::return_pages(Slab& slab, uint32_t pages) {
  Region& region = slab.region();
  while (pages != 0) {
    const auto first = static_cast<size_t>(std::countr_zero(pages));
    const Pages length(static_cast<size_t>(std::countr_one(pages >> first)));
    pages &= ~static_cast<uint32_t>(low_bits(first + length.count()));
    const Run run{slab.run().start + Pages(first).bytes(), length.bytes()};
    Region::Tag* tags = &region.tag(run.start);
    Region::Detail* details = &region.detail(run.start);
    for (size_t page = 0; page < length.count(); ++page) {
      SYMALLOC_ASSERT(shard_of_tag(tags[page].get()) == id_);
      details[page].set(0);
      tags[page].set(0);
    }
    count_out(slab.size_class(), length);
    arena_.add_pages(region, run);
  }
}

Shard::Need Shard::slab_pages(SizeClass size_class) const {
  const ClassSlabs& slabs = classes_[size_class];
  const size_t earned =
      std::max(slabs.peak_pages / tuning::kClassPerSlab,
               std::min<size_t>(slabs.peak_pages * tuning::kExpectedSlabPerClass, expected_slab_));
  if (slabs.pages.get() == 0 && earned == 0) return {Pages(1), Pages(1)};
  const size_t size = block_size(size_class);
  const Pages full_grown(kSizeClasses[size_class].slab_pages);
  Need need{Pages(1), std::clamp(Pages(earned), Pages(1), full_grown)};
  while (!wastes_little(need.least, size, tuning::kFillerSlabPerWaste))
    need.least = need.least + Pages(1);
  while (!wastes_little(need.most, size, tuning::kYoungSlabPerWaste))
    need.most = need.most + Pages(1);
  return need;
}

Shard::Need Shard::pages_needed(SizeClass size_class, size_t alignment) const {
  const size_t size = block_size(size_class);
  const Pages medium = Pages::covering(size);
  const Pages skipped(is_staggered(size, alignment) ? 1 : 0);
  const Need need = is_small(size_class) ? slab_pages(size_class) : Need{medium, medium + skipped};
  const size_t extra = std::min(used_bytes() / tuning::kHeldPerExtraPages, tuning::kMostExtraBytes);
  return {need.least, std::max(need.most, Pages(extra / kPageSize))};
}

bool Shard::create_slab(SizeClass size_class) {
  const Need need = slab_pages(size_class);
  if (arena_.spare_bytes() < need.least.bytes()) return false;
  void* descriptor = allocate_descriptor();
  if (descriptor == nullptr) return false;
  PlacedRun room = arena_.take_pages(need.most);
  for (Pages pages = room ? Pages(0) : std::min(need.most, arena_.longest_spare_run());
       !room && pages >= need.least; pages = pages - Pages(1)) {
    if (wastes_little(pages, block_size(size_class), tuning::kFillerSlabPerWaste)) {
      room = arena_.take_pages(pages);
    }
  }
  if (!room) {
    free_descriptor(*static_cast<Slab*>(descriptor));
    return false;
  }
  enrol(*new (descriptor) Slab(*room.region, room.run, size_class));
  spend_earned_slab();
  return true;
}

// Makes a slab this shard's.
void Shard::enrol(Slab& slab) {
  SYMALLOC_ASSERT(!slab.is_full());
  may_have_empty_pages_ = true;
  label(slab);
  ClassSlabs& slabs = classes_[slab.size_class()];
  slabs.list_of(slab).push_front(slab);
  slabs.blocks_out.increase(slab.blocks_out());
  const Pages pages = slab.held_pages();
  slabs.pages.increase(static_cast<uint32_t>(pages.count()));
  slabs.peak_pages = std::max(slabs.peak_pages, slabs.pages.get());
  slab_bytes_.increase(pages.bytes());
}

void Shard::label(Slab& slab) {
  const Run run = slab.run();
  Region::Tag* tags = &slab.region().tag(run.start);
  Region::Detail* details = &slab.region().detail(run.start);
  const uint32_t tag = slab.tag_in(id_);
  for (uint32_t pages = slab.held_page_bits(); pages != 0; pages &= pages - 1) {
    const auto page = static_cast<size_t>(std::countr_zero(pages));
    tags[page].set(tag);
    details[page].set(address_of(&slab) + page);
  }
}

void Shard::count_out(SizeClass size_class, Pages pages) {
  classes_[size_class].pages.decrease(static_cast<uint32_t>(pages.count()));
  slab_bytes_.decrease(pages.bytes());
}

// The descriptor is copied, as it lies in a page of the donor's.
bool Shard::adopt_slab(Shard& donor, SizeClass size_class) {
  SYMALLOC_ASSERT(&donor != this);
  ClassSlabs& offered = donor.classes_[size_class];
  Slab* slab = offered.next_to_use();
  if (slab == nullptr) return false;
  slab->checked();
  SYMALLOC_VALIDATE(ShardValidator::validate_slab(donor, *slab));
  void* descriptor = allocate_descriptor();
  if (descriptor == nullptr) return false;
  offered.list_of(*slab).remove(*slab);
  offered.blocks_out.decrease(slab->blocks_out());
  donor.count_out(size_class, slab->held_pages());
  enrol(*new (descriptor) Slab(*slab));
  donor.free_descriptor(*slab);
  return true;
}

uint64_t Shard::classes_with_room() const {
  uint64_t classes = 0;
  for (SizeClass size_class = 1; size_class < kFirstMediumClass; ++size_class) {
    if (classes_[size_class].next_to_use() != nullptr) classes |= uint64_t{1} << size_class;
  }
  return classes;
}

// A page of descriptors is itself a slab, which its own first block describes. It has no label.
void* Shard::allocate_descriptor() {
  constexpr SizeClass kDescriptorClass = size_class_of(sizeof(Slab));
  static_assert(block_size(kDescriptorClass) == sizeof(Slab));
  void* descriptor = nullptr;
  Slab* page = descriptor_pages_.front();
  if (page == nullptr) {
    const PlacedRun room = arena_.take_pages(Pages(1));
    if (!room) return nullptr;
    page = new (pointer_to(room.run.start)) Slab(*room.region, room.run, kDescriptorClass);
    page->take(&descriptor, 1);  // Itself.
    descriptor_pages_.push_front(*page);
    descriptor_bytes_.increase(kPageSize);
  }
  page->checked().take(&descriptor, 1);
  SYMALLOC_ASSERT(descriptor != nullptr && descriptor != page);
  if (page->is_full()) descriptor_pages_.remove(*page);
  return descriptor;
}

void Shard::free_descriptor(Slab& descriptor) {
  Slab& page = pointer_to<Slab>(align_down(address_of(&descriptor), kPageSize))->checked();
  SYMALLOC_ASSERT(&page != &descriptor && page.run().start == address_of(&page));
  if (page.is_full()) descriptor_pages_.push_back(page);
  [[maybe_unused]] const bool was_in_use = page.put_back(address_of(&descriptor));
  SYMALLOC_ASSERT(was_in_use);
  if (page.blocks_out() == 1) {
    descriptor_pages_.remove(page);
    descriptor_bytes_.decrease(kPageSize);
    arena_.add_pages(page.region(), page.run());
  }
}

}  // namespace symalloc
