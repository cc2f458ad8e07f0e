#include "src/private/pages/evidence.h"

#include <algorithm>
#include <bit>
#include <tuple>

#include "src/os/memory.h"

namespace symalloc {
namespace {

constexpr size_t kPagesPerHole = kChunkPages / tuning::kHolesInSample;

// Unevenly spaced, so that no size of block has its written end in all of them.
constexpr size_t hole_page(size_t hole) {
  return hole * kPagesPerHole + (hole * 13 + 5) % kPagesPerHole;
}

constexpr bool says_enough(size_t pages) { return pages * kPageSize >= tuning::kLeastEvidence; }

void punch_holes(uintptr_t chunk) {
  *pointer_to<volatile char>(chunk) = 0;
  // Or khugepaged would fill them.
  os::advise_huge_pages(chunk, kChunkSize, false);
  for (size_t hole = 0; hole < tuning::kHolesInSample; ++hole) {
    std::ignore = os::discard(chunk + hole_page(hole) * kPageSize, kPageSize);
  }
}

}  // namespace

size_t Evidence::stake(size_t needed, const PageMap& map) {
  needed = align_up(needed, kChunkSize);
  // A program that has been dense so far is worth the chunks that the next sample takes.
  if (stake_.get() < needed && !judge(map) && proven_bytes_.get() != 0) {
    wants_sample_.set(true);
    stake_.raise_to(std::min(needed, tuning::kLeastStake));
  }
  return align_down(stake_.get(), kChunkSize);
}

void Evidence::note_handed_out(Run run, size_t clean_bytes) {
  stake_.set(subtract_or_zero(stake_.get(), clean_bytes));
  newest_start_.set(run.start);
  newest_bytes_.set(run.bytes);
  newest_thread_.set(__builtin_thread_pointer());
}

void Evidence::note_aligned(size_t bytes, size_t alignment) {
  if (is_dense(bytes, align_up(bytes, alignment))) return;
  stake_.set(subtract_or_zero(stake_.get(), alignment));
  has_skipped_pages_.set(true);
}

Run Evidence::huge_part_of(Run mapping, size_t needed, Contents contents) const {
  // With larger pages a huge one is 32 MiB or more, which wastes too much.
  if (os::page_size() != kPageSize) return {mapping.start, 0};
  const size_t stake = align_down(stake_.get(), kChunkSize);
  if (contents != Contents::kAny || needed < tuning::kVeryLargeBlock || has_lost_inside()) {
    return {mapping.start, std::min(stake, mapping.bytes)};
  }
  // Programs fill such a block from an end. They may not get far, so only the ends need a stake.
  if (stake != 0) return mapping;
  return {mapping.start + kChunkSize, align_down(needed - kChunkSize / 2, kChunkSize) - kChunkSize};
}

Run Evidence::advise(Run mapping, size_t needed, Contents contents) {
  const Run huge = huge_part_of(mapping, needed, contents);
  if (huge.start != mapping.start) {
    forget_samples();
    samples_are_ends_.set(true);
  }
  const Run before{mapping.start, huge.start - mapping.start};
  const Run after{huge.end(), mapping.end() - huge.end()};
  if (huge.bytes != 0) os::advise_huge_pages(huge.start, huge.bytes, true);
  for (const Run small : {before, after}) {
    if (small.bytes != 0) os::advise_huge_pages(small.start, small.bytes, false);
    const size_t sampled = std::min(small.bytes, samples_.size() * kChunkSize);
    for (size_t offset = 0; offset < sampled; offset += kChunkSize)
      add_sample(small.start + offset);
  }
  // Late in the stake, so that it is news when it is judged; but not last, so that it is written.
  const bool ends_stake = stake_.get() < huge.bytes + kChunkSize;
  if (huge.bytes != 0 && before.bytes == 0 && contents != Contents::kSmallBlocks && ends_stake &&
      wants_sample_.exchange(false)) {
    const uintptr_t sample = std::max(huge.start, huge.end() - 2 * kChunkSize);
    punch_holes(sample);
    add_sample(sample + kHasHoles);
  }
  unjudged_bytes_.increase(mapping.bytes);
  return huge;
}

bool Evidence::stakes_again(uintptr_t chunk, size_t before, Contents contents, const PageMap& map) {
  const size_t bytes = subtract_or_zero(stake(before + kChunkSize, map), before);
  unjudged_bytes_.increase(kChunkSize);
  const bool is_sample = bytes == 0 || (bytes == kChunkSize && contents != Contents::kSmallBlocks &&
                                        wants_sample_.exchange(false));
  if (is_sample) add_sample(chunk);
  return !is_sample;
}

void Evidence::forget_samples() {
  samples_are_ends_.set(false);
  for (Relaxed<uintptr_t>& sample : samples_) sample.set(0);
}

void Evidence::judge_before_release(Run run, const PageMap& map) {
  const uintptr_t start = align_down(run.start, kChunkSize);
  const auto is_inside = [&](const auto& sample) {
    return sample.get() - start < run.end() - start;
  };
  if (std::none_of(samples_.begin(), samples_.end(), is_inside)) return;
  judge(map);
  for (Relaxed<uintptr_t>& sample : samples_) {
    if (is_inside(sample)) sample.set(0);
  }
}

void Evidence::count(uintptr_t sample, const PageMap& map, Count& pages) const {
  const uintptr_t chunk = align_down(sample, kChunkSize);
  std::array<uint8_t, kChunkPages> resident;  // NOLINT(*-member-init)
  if (!os::find_resident_pages(chunk, kChunkSize, resident.data())) return;
  Region* region = map.region_of(chunk);
  const bool omits_clean = region != nullptr && region->backing_at(chunk) != Backing::kUnmapped &&
                           !has_skipped_pages_.get();
  const bool is_own = newest_thread_.get() == __builtin_thread_pointer();
  const Run too_new{newest_start_.get(), is_own ? 0 : newest_bytes_.get()};
  const int kernel_page_shift = std::countr_zero(os::page_size() / kPageSize);
  const size_t weight = sample == chunk ? 1 : kPagesPerHole;
  for (size_t index = 0; index < kChunkPages / weight; ++index) {
    const size_t page = sample == chunk ? index : hole_page(index);
    if (omits_clean && !region->dirty().is_set(region->page_of(chunk) + page)) continue;
    if (chunk + page * kPageSize - too_new.start < too_new.bytes) continue;
    pages.handed_out += weight;
    pages.written += (resident[page >> kernel_page_shift] & 1U) * weight;
  }
}

// False if the samples say too little.
bool Evidence::judge(const PageMap& map) {
  constexpr size_t kMostSampled = tuning::kSamples * kChunkPages;
  Count pages;
  const size_t next = next_sample_.get();
  for (size_t age = 0; age < samples_.size(); ++age) {
    // It takes all of them to prove a change, but only the newest to show that none is near.
    const bool is_far_from_dense =
        pages.written != 0 && !is_dense(2 * pages.written, pages.handed_out);
    if (is_barely_written() && says_enough(pages.handed_out) && is_far_from_dense) break;
    const uintptr_t taken = samples_[(next - age) % samples_.size()].get();
    const bool may_be_dense =
        is_dense(kMostSampled - pages.handed_out + pages.written, kMostSampled);
    if (taken != 0 && may_be_dense) count(taken, map, pages);
  }
  if (!says_enough(pages.handed_out)) return false;
  const bool is_sparse = !is_dense(pages.written, pages.handed_out);
  if (is_sparse_.get() != is_sparse) is_sparse_.set(is_sparse);
  has_skipped_pages_.set(false);
  const size_t unjudged = unjudged_bytes_.exchange(0);
  is_sparse ? note_sparse(pages.written != 0) : note_dense(unjudged, map);
  return true;
}

void Evidence::note_sparse(bool is_begun) {
  // A block that is not written at all may be filled later, and costs nothing until then.
  if (is_begun_.get() != is_begun) is_begun_.set(is_begun);
  if (samples_are_ends_.get() && is_begun) has_lost_inside_.set(true);
  proven_bytes_.set(0);
  stake_.set(0);
}

void Evidence::note_dense(size_t bytes, const PageMap& map) {
  for (const Relaxed<uintptr_t>& sample : samples_) {
    const uintptr_t chunk = sample.get() - kHasHoles;
    Region* region = is_aligned(chunk, kChunkSize) ? map.region_of(chunk) : nullptr;
    // It has served, so khugepaged may make it whole again.
    if (region != nullptr && region->backing_at(chunk) == Backing::kTransparentHuge) {
      os::advise_huge_pages(chunk, kChunkSize, true);
    }
  }
  forget_samples();
  has_lost_inside_.set(false);
  wants_sample_.set(true);
  proven_bytes_.increase(bytes);
  stake_.set(tuning::kLeastStake + proven_bytes_.get() / tuning::kProvenPerStake);
}

}  // namespace symalloc
