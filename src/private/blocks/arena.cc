#include "src/private/blocks/arena.h"

#include <algorithm>
#include <bit>

#include "src/base/assertion.h"
#include "src/base/compiler.h"
#include "src/private/blocks/misuse.h"
#include "src/private/tuning.h"

namespace symalloc {
namespace {

// For pages that have no labels. A page of the tables that is read before it is written faults
// twice.
void touch_labels(Region& region, Run run) {
  for (const uintptr_t page : {run.start, run.end() - kPageSize}) {
    SYMALLOC_ASSERT(region.tag(page).get() == 0 && region.detail(page).get() == 0);
    region.tag(page).set(0);
    region.detail(page).set(0);
  }
}

}  // namespace

Run Arena::Extent::whole_pages() const {
  const uintptr_t first = align_up(start, kPageSize);
  return {first, subtract_or_zero(align_down(end, kPageSize), first)};
}

size_t Arena::bin_of(size_t bytes) {
  SYMALLOC_ASSERT(bytes >= kPageSize);
  return std::min<size_t>(size_class_of(std::min(bytes + 1, kMaxMediumSize)) - kFirstMediumClass,
                          kBins - 1);
}

// These two are empty if the address's page has no such edge.

Arena::Extent Arena::starting_in(Region& region, uintptr_t address) {
  const Edge edge = Edge::start_in(region.detail(address).get());
  const uintptr_t start = align_down(address, kPageSize) + edge.offset_in_page();
  return {start, start + edge.extent_bytes(), edge.is_gap()};
}

Arena::Extent Arena::ending_in(Region& region, uintptr_t address) {
  const Edge edge = Edge::end_in(region.detail(address).get());
  const uintptr_t end = align_down(address, kPageSize) + edge.offset_in_page() + kGranule;
  return {end - edge.extent_bytes(), end, edge.is_gap()};
}

// Sound whatever other shards do, as a tag comes and ceases to name this one only under its claim.
bool Arena::holds_page(Region& region, uintptr_t address) const {
  const uint32_t tag = (region.tag_or_zero(address) & ~kHostTag) ^ own_tag_;
  return tag < kTagsPerShard && !is_small(class_of_tag(tag));
}

void Arena::label(Region& region, Extent extent, SizeClass size_class) const {
  const uintptr_t last = extent.end - 1;
  SYMALLOC_ASSERT(starting_in(region, extent.start).bytes() + ending_in(region, last).bytes() == 0);
  region.tag(extent.start).set(own_tag_ + make_tag(0, size_class));
  region.detail(extent.start)
      .increase(Edge(extent.start, extent.bytes(), extent.is_gap).as_start());
  // Another thread may be reading the tag of a block that starts there.
  if (region.tag(last).get() == 0) region.tag(last).set(own_tag_);
  region.detail(last).increase(Edge(last, extent.bytes(), extent.is_gap).as_end());
}

void Arena::unlabel(Region& region, Extent extent) const {
  const uintptr_t other_end = Edge::end_in(region.detail(extent.start).get()).as_end();
  region.detail(extent.start).set(other_end);
  region.tag(extent.start).set(other_end != 0 ? own_tag_ : 0);
  const uintptr_t last = extent.end - 1;
  const uintptr_t other_start = Edge::start_in(region.detail(last).get()).as_start();
  region.detail(last).set(other_start);
  if (other_start == 0) region.tag(last).set(0);
}

void Arena::add_gap(Region& region, Extent gap) {
  if (gap.bytes() < kPageSize) return;
  label(region, {gap.start, gap.end, true}, 0);
  Region::Links& links = region.links(gap.start);
  links.word.set(address_of(&region));
  const size_t bin = bin_of(gap.bytes());
  const size_t spare = gap.whole_pages().bytes;
  spare != 0 ? bins_[bin].push_front(links) : bins_[bin].push_back(links);
  filled_bins_ |= uint64_t{1} << bin;
  spare_bytes_.increase(spare);
}

void Arena::remove_gap(Region& region, Extent gap) {
  SYMALLOC_ASSERT(gap.is_gap);
  unlabel(region, gap);
  const size_t bin = bin_of(gap.bytes());
  Region::Links& links = region.links(gap.start);
  bins_[bin].remove(links);
  links.word.set(0);
  if (bins_[bin].front() == nullptr) filled_bins_ &= ~(uint64_t{1} << bin);
  spare_bytes_.decrease(gap.whole_pages().bytes);
}

// Makes a gap of unlabelled room, and of all that is free on both sides of it.
void Arena::merge(Region& region, Extent freed) {
  Extent gap{align_down(freed.start, kPageSize), align_up(freed.end, kPageSize)};
  Extent left = ending_in(region, freed.start);
  if (left.bytes() == 0 && holds_page(region, gap.start - 1))
    left = ending_in(region, gap.start - 1);
  Extent right = starting_in(region, freed.end - 1);
  if (right.bytes() == 0 && holds_page(region, gap.end)) right = starting_in(region, gap.end);

  if (left.bytes() != 0) gap.start = left.is_gap ? left.start : left.end;
  if (right.bytes() != 0) gap.end = right.is_gap ? right.end : right.start;
  SYMALLOC_ASSERT(gap.start <= freed.start && freed.end <= gap.end);
  if (left.is_gap) remove_gap(region, left);
  if (right.is_gap) remove_gap(region, right);
  add_gap(region, gap);
}

Arena::Gap Arena::listed_by(const Region::Links& links) {
  Region& region = *pointer_to<Region>(links.word.get());
  return {&region, starting_in(region, region.page_with(links))};
}

void Arena::cut_from(Gap gap, Extent part) {
  remove_gap(*gap.region, gap.extent);
  add_gap(*gap.region, {gap.extent.start, part.start});
  add_gap(*gap.region, {part.end, gap.extent.end});
}

// Takes unlabelled room from the front of about the smallest gap that has it. It skips to
// the next stagger if that is near, and the gap is long enough.
Arena::Gap Arena::cut(size_t bytes, size_t alignment, size_t most_skipped) {
  for (uint64_t bins = filled_bins_ & ~low_bits(bin_of(bytes)); bins != 0; bins &= bins - 1) {
    const Gap gap = front_of(static_cast<size_t>(std::countr_zero(bins)));
    uintptr_t start = align_up(gap.extent.start, alignment);
    if (start + bytes > gap.extent.end) continue;
    const size_t skipped = (next_stagger_ - start) % kPageSize;
    if (skipped <= std::min(most_skipped, gap.extent.end - start - bytes)) start += skipped;
    cut_from(gap, {start, start + bytes});
    return {gap.region, {start, start + bytes}};
  }
  return {};
}

SYMALLOC_FLATTEN void* Arena::take(SizeClass size_class, size_t alignment) {
  SYMALLOC_ASSERT(size_class >= kFirstMediumClass && alignment <= kPageSize);
  const size_t size = block_size(size_class);
  const bool staggers = is_staggered(size, alignment);
  const Gap room = cut(size, alignment, staggers ? size / tuning::kBlockPerSkipped : 0);
  if (room.region == nullptr) return nullptr;
  if (staggers) next_stagger_ = static_cast<uint32_t>((room.extent.start + kGranule) % kPageSize);
  label(*room.region, room.extent, size_class);
  block_bytes_.increase(size);
  return pointer_to(room.extent.start);
}

SYMALLOC_FLATTEN void Arena::put_back(Region& region, uintptr_t block) {
  const Extent freed = starting_in(region, block);
  if (freed.start != block || freed.bytes() == 0 || freed.is_gap) die_of_bad_free(&region, block);
  unlabel(region, freed);
  block_bytes_.decrease(freed.bytes());
  merge(region, freed);
}

SYMALLOC_FLATTEN void Arena::add_pages(Region& region, Run run) {
  SYMALLOC_ASSERT(run.bytes != 0 && is_aligned(run.start | run.bytes, kPageSize));
  touch_labels(region, run);
  held_bytes_.increase(run.bytes);
  merge(region, {run.start, run.end()});
}

void* Arena::add_block(Region& region, Run run, SizeClass size_class) {
  SYMALLOC_ASSERT(run.bytes == block_size(size_class));
  touch_labels(region, run);
  label(region, {run.start, run.end()}, size_class);
  held_bytes_.increase(run.bytes);
  block_bytes_.increase(run.bytes);
  return pointer_to(run.start);
}

Run Arena::remove_block(Region& region, uintptr_t block) {
  const Extent freed = starting_in(region, block);
  if (freed.start != block || freed.bytes() == 0 || freed.is_gap ||
      !is_aligned(freed.start | freed.end, kPageSize)) {
    return {};
  }
  unlabel(region, freed);
  held_bytes_.decrease(freed.bytes());
  block_bytes_.decrease(freed.bytes());
  return {block, freed.bytes()};
}

SYMALLOC_FLATTEN PlacedRun Arena::take_pages(Pages pages) {
  const Gap room = cut(pages.bytes(), kPageSize, 0);
  held_bytes_.decrease(room.extent.bytes());
  return {room.region, {room.extent.start, room.extent.bytes()}};
}

PlacedRun Arena::take_run(Pages pages, size_t alignment, bool thorough) {
  const size_t bytes = pages.bytes();
  for (uint64_t bins = filled_bins_ & ~low_bits(bin_of(bytes)); bins != 0; bins &= bins - 1) {
    const auto bin = static_cast<size_t>(std::countr_zero(bins));
    for (const Region::Links* links = bins_[bin].front(); links != nullptr;
         links = thorough || bin == kBins - 1 ? bins_[bin].after(*links) : nullptr) {
      const Gap gap = listed_by(*links);
      const Run run{align_up(gap.extent.start, std::max(alignment, kPageSize)), bytes};
      if (run.end() > gap.extent.end) continue;
      cut_from(gap, {run.start, run.end()});
      held_bytes_.decrease(bytes);
      return {gap.region, run};
    }
  }
  return {};
}

bool Arena::take_exactly(Region& region, Run run) {
  if (!holds_page(region, run.start)) return false;
  const Extent gap = starting_in(region, run.start);
  if (!gap.is_gap || gap.start != run.start || gap.end < run.end()) return false;
  cut_from({&region, gap}, {run.start, run.end()});
  held_bytes_.decrease(run.bytes);
  return true;
}

size_t Arena::gap_ending_with(Region& region, uintptr_t page) {
  const uint32_t tag = region.tag(page).get();
  if (tag == 0 || is_small(class_of_tag(tag))) return 0;
  const Extent last = ending_in(region, page);
  return last.is_gap && last.end == page + kPageSize ? last.bytes() : 0;
}

Arena::Gap Arena::largest_gap_with_pages() const {
  for (uint64_t bins = spare_bytes() == 0 ? 0 : filled_bins_; bins != 0;) {
    const size_t bin = bit_width(bins) - 1;
    if (const Gap gap = front_of(bin); gap.extent.whole_pages().bytes != 0) return gap;
    bins &= low_bits(bin);
  }
  return {};
}

Pages Arena::longest_spare_run() const {
  return largest_gap_with_pages().extent.whole_pages().pages();
}

PlacedRun Arena::take_spare_pages() {
  const Gap gap = largest_gap_with_pages();
  if (gap.region == nullptr) return {};
  const Run run = gap.extent.whole_pages();
  cut_from(gap, {run.start, run.end()});
  held_bytes_.decrease(run.bytes);
  return {gap.region, run};
}

}  // namespace symalloc
