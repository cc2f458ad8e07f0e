#include "src/private/thread/shared_shard.h"

#include <algorithm>
#include <array>
#include <new>
#include <utility>

#include "src/base/assertion.h"
#include "src/base/follow.h"
#include "src/os/clock.h"
#include "src/private/blocks/misuse.h"
#include "src/private/blocks/validator.h"
#include "src/private/tuning.h"

namespace symalloc {

SharedShard* ShardTable::at(ShardId id) const { return at(id, FollowHere()); }

ShardId ShardTable::reserve_id(CentralPool& pool) {
  for (ShardId id = 0; (id = count_.get() + 1) < kMaxShards;) {
    std::atomic<Page*>& page = pages_[id / kIdsInPage];
    if (Page* none = nullptr; page.load() == nullptr) {
      const Run run = pool.take(Pages(1));
      if (!run) return 0;
      if (!page.compare_exchange_strong(none, new (pointer_to(run.start)) Page{})) pool.give(run);
    }
    if (count_.replace(id - 1, id)) return id;
  }
  return 0;
}

void ShardTable::add(SharedShard& shard) {
  (*pages_[shard.id() / kIdsInPage].load())[shard.id() % kIdsInPage].store(&shard);
}

void SharedShard::unclaim() {
  SYMALLOC_ASSERT(is_claimed());
  if (shard_.arena().spare_bytes() > spare_earned_) give_surplus();
  const bool has_forwarded = forwarded_to_[0] != nullptr;
  claimed_.store(false, std::memory_order_release);
  // Senders that found it claimed left their work to us. Without a fence we can miss one that
  // pushes this very moment, whose batch then waits for the next visit.
  if (has_forwarded || (is_dormant() && !inbox_.is_empty())) [[unlikely]]
    tend();
}

size_t SharedShard::take(SizeClass size_class, void** out, size_t wanted, size_t alignment) {
  SYMALLOC_ASSERT(is_claimed());
  if (!is_small(size_class)) {
    const size_t size = block_size(size_class);
    if (pool_.strips(Pages::covering(size))) give_spare_pages(0);
    if (size >= tuning::kLeastPageAlignedSize && !pool_.may_be_array(size))
      alignment = kUnstaggered;
  }
  for (;;) {
    if (const size_t count = shard_.take(size_class, out, wanted, alignment)) return count;
    if (is_small(size_class) && adopt_slabs(size_class)) continue;
    *out = alignment <= alignof(std::max_align_t) ? shard_.take_lodger(size_class) : nullptr;
    if (*out != nullptr) return 1;
    Shard::Need need = shard_.pages_needed(size_class, alignment);
    if (pool_.budget().cores.get() >= tuning::kManyThreads)
      need.most = std::max(need.most, Pages::covering(tuning::kLeastTripAmongMany));
    const PlacedRun pages =
        take_pages(need, is_small(size_class) ? Contents::kSmallBlocks : Contents::kAny);
    if (!pages && shard_.spend_earned_slab()) continue;
    if (!pages) return 0;
    if (!is_small(size_class) && pages.run.bytes == block_size(size_class)) {
      *out = shard_.arena().add_block(*pages.region, pages.run, size_class);
      return 1;
    }
    shard_.arena().add_pages(*pages.region, pages.run);
  }
}

void SharedShard::put_back(Region& region, void* block) {
  SYMALLOC_ASSERT(is_claimed());
  if (!shard_.has_medium(region, address_of(block))) return put_back({&block, 1});
  Arena& arena = shard_.arena();
  // While it is being emptied, a gap would be made only to be given away.
  const bool is_emptying = has_given_ && arena.spare_bytes() == 0;
  const Run run = is_emptying ? arena.remove_block(region, address_of(block)) : Run{};
  if (!run) return arena.put_back(region, address_of(block));
  lately_given_ += run.bytes;
  pool_.give(run);
}

void SharedShard::put_back(std::span<void* const> blocks) {
  SYMALLOC_ASSERT(is_claimed());
  while (!blocks.empty()) {
    const uintptr_t first = address_of(blocks[0]);
    Region* region = pool_.page_map().region_describing(first);
    if (region == nullptr) die_of(Misuse::kWildPointer, first);
    size_t count = shard_.put_back(*region, blocks);
    if (count == 0) {
      const ShardId home = shard_of_tag(region->tag(first).get());
      if (home == 0 || home >= kMaxShards) die_of_bad_free(region, first);
      forward(blocks[count++], *table_.at(home));
    }
    blocks = blocks.subspan(count);
  }
}

Run SharedShard::take_run(Pages pages) {
  SYMALLOC_ASSERT(is_claimed());
  if (const PlacedRun room = shard_.arena().take_run(pages, kPageSize, false)) return room.run;
  // To keep gaps that are too short would treble the memory, and save no trips.
  lately_given_ += give_spare_pages(0);
  return take_pages({pages, pages}, Contents::kAny).run;
}

PlacedRun SharedShard::take_pages(Shard::Need need, Contents contents) {
  const size_t peak = pool_.peak_bytes();
  const size_t returned = pool_.returned_bytes();
  const Run run = pool_.take_between(need.least, need.most, contents);
  if (!run) return {};
  if (std::exchange(has_given_, false) && turns_ < tuning::kTurnsOfABusyArena) ++turns_;
  const size_t allowed = spare_allowed();
  const size_t regretted = std::min(lately_given_, run.bytes);
  lately_given_ = std::min(lately_given_ - regretted, allowed);
  spare_earned_ = std::min(std::max(spare_earned_ + regretted, run.bytes), allowed);
  const bool is_new_peak = pool_.peak_bytes() != peak;
  // Pages that fit none of our requests should not add to the peak, nor push others out.
  if (is_new_peak || pool_.returned_bytes() != returned)
    spare_earned_ = std::min(spare_earned_, tuning::kSpareAtPeak);
  if (is_new_peak) visit_sleepers();
  return {pool_.page_map().region_of(run.start), run};
}

// Their spare pages, and the empty ones in their slabs, should not add to the next peak either.
void SharedShard::visit_sleepers() {
  if (table_.threads.get() < tuning::kManyThreads) return;
  const ShardId first = table_.start_visits(tuning::kVisitsAtPeak);
  for (ShardId visit = first; visit != first + tuning::kVisitsAtPeak; ++visit) {
    SharedShard* other = table_.at(visit % table_.count() + 1);
    if (other != nullptr && other != this && other->shard_.arena().spare_bytes() != 0 &&
        other->seems_asleep()) {
      other->tend(true);
    }
  }
}

// For any thread. Where many run at once, one may be visited twice while it fills a single block.
bool SharedShard::seems_asleep() {
  if (pool_.budget().cores.get() < tuning::kManyThreads) return !was_active();
  const auto now = static_cast<uint32_t>(os::now_ms());
  if (was_active()) last_active_ms_.set(now);
  return now - last_active_ms_.get() > tuning::kMsBeforeAsleep;
}

size_t SharedShard::spare_allowed() const {
  return pool_.budget().spare_allowed(table_.threads_or_one(), shard_.used_bytes(),
                                      is_busy() && !pool_.has_set_bounds());
}

void SharedShard::give_surplus() {
  const size_t allowed = spare_allowed();
  // A shard that is being emptied keeps nothing: its last pages lie all over the pool.
  spare_earned_ = lately_given_ > 2 * allowed ? 0 : std::min(spare_earned_, allowed);
  lately_given_ += give_spare_pages(spare_earned_);
}

size_t SharedShard::give_spare_pages(size_t kept_bytes) {
  Arena& arena = shard_.arena();
  const size_t before = arena.spare_bytes();
  while (arena.spare_bytes() > kept_bytes) pool_.give(arena.take_spare_pages().run);
  has_given_ |= arena.spare_bytes() != before;
  return before - arena.spare_bytes();
}

void SharedShard::send(std::span<void* const> blocks, size_t bytes, void* parcel) {
  const size_t weight = Inbox::weight_of(blocks.size(), bytes);
  const size_t backlog = parcel == nullptr ? inbox_.push_bare(blocks, weight)
                                           : inbox_.push_parcel(parcel, blocks, weight);
  // Pairs with abandon(): either we see that the shard is dormant, or it sees our blocks.
  if (!is_dormant()) {
    if (backlog < Inbox::kHeavy) return;
    // From now until its thread is back, every sender tends it, so no remainder is left waiting.
    activity_.store(Activity::kDormant);
  }
  tend();
}

void SharedShard::receive() {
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
void SharedShard::forward(void* block, SharedShard& home) {
  SYMALLOC_ASSERT(is_claimed() && &home != this);
  home.inbox_.push_bare({&block, 1}, 1);
  if (!home.is_dormant()) return;
  for (SharedShard*& noted : forwarded_to_) {
    if (noted == nullptr) noted = &home;
    if (noted == &home) break;
  }
}

bool SharedShard::tend(bool thorough, int depth) {
  bool released = false;
  for (int round = 0; round < tuning::kTendRounds && try_claim(); ++round) {
    if (!inbox_.is_empty()) receive();
    if (thorough) shard_.drain_slabs();
    released |= give_spare_pages(0) != 0;
    SYMALLOC_VALIDATE(ShardValidator::validate_now_and_then(shard_));
    if (const uint64_t offers = shard_.classes_with_room(); offers_.get() != offers) {
      offers_.set(offers);
    }
    const auto forwarded_to = std::exchange(forwarded_to_, {});
    // A sender that failed to claim pushed before this store, so the load below sees its blocks.
    claimed_.store(false);
    for (SharedShard* home : forwarded_to) {
      if (home != nullptr && depth < tuning::kTendDepth) released |= home->tend(false, depth + 1);
    }
    if (inbox_.is_empty()) break;
  }
  return released;
}

void SharedShard::abandon() {
  activity_.store(Activity::kDormant);
  tend();
}

// Since the last call.
bool SharedShard::was_active() {
  Activity active = Activity::kActive;
  return activity_.compare_exchange_strong(active, Activity::kQuiet);
}

bool SharedShard::age() {
  if (was_active()) return true;
  if (!is_dormant() || !inbox_.is_empty()) abandon();
  return false;
}

bool SharedShard::adopt_slabs(SizeClass size_class) {
  for (ShardId asked = 0; asked < std::min(tuning::kDonorsAsked, table_.count()); ++asked) {
    last_donor_ = last_donor_ % table_.count() + 1;
    SharedShard* donor = table_.at(last_donor_);
    if (donor == nullptr || donor == this || !donor->is_dormant() ||
        (donor->offers_.get() >> size_class & 1) == 0 || !donor->try_claim()) {
      continue;
    }
    size_t adopted = 0;
    while (adopted < tuning::kSlabsAdopted && shard_.adopt_slab(donor->shard_, size_class))
      ++adopted;
    donor->unclaim();
    donor->tend();
    if (adopted == 0) continue;
    --last_donor_;  // It may well have more.
    return true;
  }
  return false;
}

}  // namespace symalloc
