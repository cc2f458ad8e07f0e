// What passes between slab heaps: freed blocks go home, and the slabs of a dormant heap go to
// whoever needs them.
#include <algorithm>
#include <array>
#include <new>
#include <utility>

#include "src/base/assertion.h"
#include "src/private/blocks/slab_heap.h"
#include "src/private/blocks/validator.h"

namespace symalloc {
namespace {

// How many heaps to ask before making a new slab, and how many slabs to take from one.
constexpr HeapId kDonorsAsked = 4;
constexpr size_t kSlabsAdopted = 4;

// Sweeping splits huge pages, so it waits for a heap that has long been idle.
constexpr uint32_t kVisitsBeforeSweep = 4;

// These bound how long senders can keep another thread working for them.
constexpr int kTendRounds = 4;
constexpr int kTendDepth = 2;

}  // namespace

void SlabHeap::send(std::span<void* const> blocks, size_t bytes, void* parcel) {
  const size_t weight = Inbox::weight_of(blocks.size(), bytes);
  const size_t backlog = parcel == nullptr ? inbox_.push_bare(blocks, weight)
                                           : inbox_.push_parcel(parcel, blocks, weight);
  // Pairs with abandon(): either we see that the heap is dormant, or it sees our blocks.
  if (!is_dormant()) {
    if (backlog < Inbox::kHeavy) return;
    // From now until its thread is back, every sender tends it, so no remainder is left waiting.
    activity_.store(Activity::kDormant);
  }
  tend();
}

void SlabHeap::receive() {
  std::array<void*, 64> nodes;  // NOLINT(*-member-init)
  size_t count = 0;
  inbox_.take_all([&](void* node, std::span<void* const> contents) {
    put_back(contents);
    nodes[count++] = node;
    if (count == nodes.size()) {
      put_back(nodes);
      count = 0;
    }
  });
  put_back({nodes.data(), count});
}

// Like send(), but we hold a claim, so the tending waits until we let go.
void SlabHeap::forward(void* block, SlabHeap& home) {
  SYMALLOC_ASSERT(is_claimed() && &home != this);
  home.inbox_.push_bare({&block, 1}, 1);
  if (!home.is_dormant()) return;
  for (SlabHeap*& noted : forwarded_to_) {
    if (noted == nullptr) noted = &home;
    if (noted == &home) break;
  }
}

bool SlabHeap::tend(Gaps gaps, int depth) {
  bool released = false;
  for (int round = 0; round < kTendRounds && try_claim(); ++round) {
    const size_t bytes_before = slab_bytes_;
    if (!inbox_.is_empty()) receive();
    release_empty_slabs();
    released |= slab_bytes_ < bytes_before;
    if (gaps != Gaps::kNone) released |= discard_gaps(gaps);
    SYMALLOC_VALIDATE(CacheValidator::validate_now_and_then(*this));
    publish_offers();
    was_tended_.set(true);
    const auto forwarded_to = std::exchange(forwarded_to_, {});
    // A sender that failed to claim pushed before this store, so the load below sees its blocks.
    claimed_.store(false);
    for (SlabHeap* home : forwarded_to) {
      if (home != nullptr && depth < kTendDepth) released |= home->tend(Gaps::kNone, depth + 1);
    }
    if (inbox_.is_empty()) break;
  }
  return released;
}

void SlabHeap::abandon() {
  activity_.store(Activity::kDormant);
  tend();
}

bool SlabHeap::age() {
  Activity activity = Activity::kActive;
  if (activity_.compare_exchange_strong(activity, Activity::kQuiet)) {
    idle_visits_.set(0);
    return true;
  }
  if (activity == Activity::kQuiet || !inbox_.is_empty()) abandon();
  // Blocks can still be coming back, through senders that tend it themselves.
  if (was_tended_.exchange(false)) idle_visits_.set(0);
  if (idle_visits_.get() > kVisitsBeforeSweep) return false;
  idle_visits_.increase(1);
  if (idle_visits_.get() > kVisitsBeforeSweep) {
    tend(Gaps::kOfSparseSlabs, 0);
    was_tended_.set(false);
  }
  return true;
}

void SlabHeap::publish_offers() {
  for (size_t word = 0; word < offers_.size(); ++word) {
    uint64_t offers = 0;
    for (size_t bit = 0; bit < std::min<size_t>(64, kSizeClassCount - word * 64); ++bit) {
      if (classes_[word * 64 + bit].partial.front() != nullptr) offers |= uint64_t{1} << bit;
    }
    if (offers_[word].get() != offers) offers_[word].set(offers);
  }
}

bool SlabHeap::adopt_slabs(SizeClass size_class) {
  const HeapId heap_count = host_.heap_count();
  const uint64_t class_bit = uint64_t{1} << size_class % 64;
  for (HeapId asked = 0; asked < std::min(kDonorsAsked, heap_count); ++asked) {
    SlabHeap* donor = host_.heap(next_donor_);
    if (donor != nullptr && donor != this && donor->is_dormant() &&
        (donor->offers_[size_class / 64].get() & class_bit) != 0 && donor->try_claim()) {
      const SlabList& offered = donor->classes_[size_class].partial;
      size_t adopted = 0;
      while (adopted < kSlabsAdopted && offered.front() != nullptr &&
             adopt_slab(*donor, *offered.front())) {
        ++adopted;
      }
      donor->unclaim();
      donor->tend();
      if (adopted != 0) return true;
    }
    next_donor_ = next_donor_ % heap_count + 1;
  }
  return false;
}

// The descriptor is copied, as it lies in a page of the donor's.
bool SlabHeap::adopt_slab(SlabHeap& donor, Slab& slab) {
  SYMALLOC_ASSERT(is_claimed() && donor.is_claimed() && &donor != this);
  SYMALLOC_VALIDATE(CacheValidator::validate_slab(donor, slab));
  void* descriptor = descriptors_.allocate(host_);
  if (descriptor == nullptr) return false;
  donor.classes_[slab.size_class()].partial.remove(slab);
  enrol(*new (descriptor) Slab(slab));
  donor.strike_off(slab);
  donor.descriptors_.free(host_, slab);
  return true;
}

}  // namespace symalloc
