#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <span>

#include "src/base/assertion.h"
#include "src/base/relaxed.h"
#include "src/os/thread.h"
#include "src/private/blocks/shard.h"
#include "src/private/pages/central_pool.h"
#include "src/private/thread/inbox.h"

namespace symalloc {

class SharedShard;

// The shards over one pool, by id. It only grows. All zero, it is empty.
class ShardTable {
 public:
  // Ids run from 1 to this.
  ShardId count() const { return std::min(count_.get(), kMaxShards - 1); }
  // Null if it is still being made, or never was.
  SharedShard* at(ShardId id) const;
  template <typename Follow>
  SharedShard* at(ShardId id, Follow follow) const {
    SYMALLOC_ASSERT(id != 0 && id < kMaxShards);
    const Page* page = pages_[id / kIdsInPage].load();
    return page == nullptr ? nullptr : (*follow(page))[id % kIdsInPage].load();
  }
  // Where the next so many visits begin, so that each shard has its turn whoever asks.
  ShardId start_visits(ShardId visits) {
    const ShardId first = visits_.get();
    visits_.set(first + visits);
    return first;
  }

  // 0 if there is no id left, or no memory.
  ShardId reserve_id(CentralPool& pool);
  void add(SharedShard& shard);
  size_t bytes() const { return count() == 0 ? 0 : (count() / kIdsInPage + 1) * sizeof(Page); }

  Relaxed<uint32_t> threads;  // How many of the shards have one.
  size_t threads_or_one() const { return std::max<size_t>(threads.get(), 1); }

 private:
  static constexpr size_t kIdsInPage = kPageSize / sizeof(void*);
  // Sequentially consistent, for a caller that adds a shard and then reads a mode, while another
  // sets the mode and then visits the shards.
  using Page = std::array<std::atomic<SharedShard*>, kIdsInPage>;

  alignas(kCacheLine) Relaxed<ShardId> count_;
  Relaxed<ShardId> visits_;
  std::array<std::atomic<Page*>, kMaxShards / kIdsInPage> pages_{};
};

// A shard of the process's heap, with the inbox through which other threads free into it.
//
// It belongs to whoever has claimed it, for one batch of work. That is nearly always its own
// thread; but when that sleeps or has gone, any other can claim it to empty the inbox or take its
// slabs and spare pages, so no memory is stuck. Nobody waits for a claim: a thread that does not
// get it frees through the inbox, and allocates from another shard.
class SharedShard {
 public:
  SharedShard(CentralPool& pool, ShardTable& table, ShardId id)
      : pool_(pool), table_(table), shard_(id) {}
  ShardId id() const { return shard_.id(); }
  CentralPool& pool() const { return pool_; }
  ShardTable& table() const { return table_; }
  const Shard& contents() const { return shard_; }

  // For any thread.

  bool try_claim() {
    // An exchange waits for the program's own stores, a twentieth of a churn of medium blocks.
    if (os::is_single_threaded() && !is_claimed()) {
      claimed_.store(true, std::memory_order_relaxed);
      return true;
    }
    // Acquires the shard from the last unclaim(). Sequentially consistent for tend().
    return !claimed_.exchange(true);
  }

  // Frees blocks of this shard. A `parcel` of Inbox::parcel_bytes() spares touching them.
  void send(std::span<void* const> blocks, size_t bytes, void* parcel = nullptr);

  // Unless it is claimed, empties the inbox and gives the pool the spare pages; if `thorough`, also
  // the empty pages of slabs. Returns whether any memory went.
  bool tend(bool thorough = false) { return tend(thorough, 0); }

  // Says that its thread has gone.
  void abandon();
  // For one thread to call now and then. The second call that finds no use in between treats it as
  // abandoned. Returns whether there may be work for another call.
  bool age();

  // For the claimant.

  void unclaim();

  // What its own thread does first: takes in the inbox, and shows that it is awake.
  void wake_up() {
    SYMALLOC_ASSERT(is_claimed());
    if (activity_.load(std::memory_order_relaxed) != Activity::kActive) {
      activity_.store(Activity::kActive, std::memory_order_relaxed);
    }
    if (!inbox_.is_empty()) receive();
  }

  // As Shard::take(), but 0 means that there is no memory. One block alone may be a lodger, which
  // must not stay on a stack.
  size_t take(SizeClass size_class, void** out, size_t wanted, size_t alignment = 1);
  // A block whose slab has moved to another shard is sent after it.
  void put_back(std::span<void* const> blocks);
  void put_back(Region& region, void* block);

  // The pages of a large block, by way of the arena. Failure is an empty run.
  Run take_run(Pages pages);
  bool extend_run(Region& region, Run run, Pages more) {
    return shard_.arena().take_exactly(region, {run.end(), more.bytes()});
  }
  void put_back_run(Region& region, Run run) { shard_.arena().add_pages(region, run); }

  uint64_t take_draining_classes() { return shard_.take_draining_classes(); }

 private:
  enum class Activity : uint8_t { kActive, kQuiet, kDormant };

  // It does not say by whom.
  bool is_claimed() const { return claimed_.load(std::memory_order_relaxed); }
  bool is_dormant() const { return activity_.load() == Activity::kDormant; }
  bool is_busy() const { return turns_ == tuning::kTurnsOfABusyArena; }
  bool was_active();
  bool seems_asleep();
  bool tend(bool thorough, int depth);
  void receive();
  void forward(void* block, SharedShard& home);
  bool adopt_slabs(SizeClass size_class);
  PlacedRun take_pages(Shard::Need need, Contents contents);
  void give_surplus();
  void visit_sleepers();
  size_t give_spare_pages(size_t kept_bytes);
  size_t spare_allowed() const;

  // Written by senders.
  alignas(kCacheLine) Inbox inbox_;

  // Read by everyone, and seldom written.
  alignas(kCacheLine) std::atomic<Activity> activity_ = Activity::kActive;
  Relaxed<uint32_t> last_active_ms_;  // As far as its visitors have seen.
  Relaxed<uint64_t> offers_;          // The classes that had room when it was last tended.
  CentralPool& pool_;
  ShardTable& table_;
  // Dormant shards that we have sent blocks to. Any more wait for their next visitor.
  std::array<SharedShard*, 4> forwarded_to_{};

  alignas(kCacheLine) std::atomic<bool> claimed_ = false;
  bool has_given_ = false;  // To the pool, since it last took from there.
  uint8_t turns_ = 0;       // From giving to taking, as far as they count.
  ShardId last_donor_ = 0;
  // Like the pool, the arena keeps only as many spare pages as it has had to take back.
  size_t spare_earned_ = 0;
  size_t lately_given_ = 0;
  Shard shard_;
};

}  // namespace symalloc
