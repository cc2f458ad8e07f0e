#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <span>

#include "src/base/assertion.h"
#include "src/base/relaxed.h"
#include "src/private/blocks/inbox.h"
#include "src/private/blocks/page_labels.h"
#include "src/private/blocks/size_classes.h"
#include "src/private/blocks/slab.h"
#include "src/private/blocks/slab_descriptors.h"
#include "src/private/blocks/slab_host.h"

namespace symalloc {

// The slabs that one thread allocates from, and the inbox through which others free into them.
//
// Its slabs belong to whoever has claimed it, for one batch of work. That is nearly always its own
// thread; but when that sleeps or has gone, any other can claim it to empty the inbox or take its
// slabs, so no memory is stuck. Nobody waits for a claim: a thread that does not get it frees
// through the inbox, and allocates from another heap.
//
// A slab with no free block is on no list. An empty one is on the shelf, where it serves any
// class that it suits. The rest are on their class's `partial` list.
class SlabHeap {
 public:
  SlabHeap(SlabHost& host, HeapId id) : host_(host), id_(id) {}
  HeapId id() const { return id_; }

  // For any thread.

  bool try_claim() {
    // Acquires the slabs from the last unclaim(). Sequentially consistent for tend().
    return !claimed_.exchange(true);
  }

  // Frees blocks of this heap. A `parcel` of Inbox::parcel_bytes() spares touching them.
  void send(std::span<void* const> blocks, size_t bytes, void* parcel = nullptr);

  // Unless it is claimed, empties the inbox and gives back the empty slabs; if `thorough`, also the
  // free pages inside the others. Returns whether any memory went.
  bool tend(bool thorough = false) { return tend(thorough ? Gaps::kAll : Gaps::kNone, 0); }

  // Says that its thread has gone.
  void abandon();
  // For one thread to call now and then. The second call that finds no use in between treats it as
  // abandoned, and later ones give back the free pages of its sparse slabs. Returns whether there
  // may be work for another call.
  bool age();

  struct ClassUsage {
    size_t slab_bytes;
    size_t blocks_out;  // With the program, in a thread's cache, or in an inbox.
  };
  ClassUsage usage(SizeClass size_class) const {
    return {classes_[size_class].slab_bytes.get(), classes_[size_class].blocks_out.get()};
  }
  size_t descriptor_bytes() const { return descriptors_.bytes(); }

  // For the claimant.

  void unclaim() {
    SYMALLOC_ASSERT(is_claimed());
    SYMALLOC_ASSERT(empty_bytes_ <= slab_bytes_ && slab_bytes_ <= peak_slab_bytes_);
    const bool has_forwarded = forwarded_to_[0] != nullptr;
    claimed_.store(false, std::memory_order_release);
    // Senders that found it claimed left their work to us. Without a fence we can miss one that
    // pushes this very moment, whose batch then waits for the next visit.
    if (has_forwarded || (is_dormant() && !inbox_.is_empty())) [[unlikely]]
      tend();
  }

  // What its own thread does first: takes in the inbox, and shows that it is awake.
  void wake_up() {
    SYMALLOC_ASSERT(is_claimed());
    if (activity_.load(std::memory_order_relaxed) != Activity::kActive) {
      activity_.store(Activity::kActive, std::memory_order_relaxed);
    }
    if (!inbox_.is_empty()) receive();
  }

  // Writes from 1 to `wanted` blocks to `out` and returns how many, or 0 if there is no memory.
  size_t take(SizeClass size_class, void** out, size_t wanted);

  // Frees blocks. One whose slab has moved to another heap is sent after it. Returns about
  // how many did not come in the company of their neighbours.
  size_t put_back(std::span<void* const> blocks);

  // Whether take() may have to hold more in slabs than the heap ever has.
  bool is_at_peak(SizeClass size_class) const {
    SYMALLOC_ASSERT(is_claimed());
    const size_t slab = kSizeClasses[size_class].slab_pages * kPageSize;
    return classes_[size_class].partial.front() == nullptr &&
           slab_bytes_ - empty_bytes_ + slab > peak_slab_bytes_;
  }

  size_t slab_bytes() const { return slab_bytes_; }
  size_t empty_bytes() const { return empty_bytes_; }

  // Gives the host at least so many bytes of them if it can, oldest first.
  void release_empty_slabs(size_t bytes = SIZE_MAX);

 private:
  friend class CacheValidator;

  enum class Activity : uint8_t { kActive, kQuiet, kDormant };

  // Which free pages inside slabs to give to the system.
  enum class Gaps : uint8_t { kNone, kOfSparseSlabs, kAll };

  struct ClassSlabs {
    SlabList partial;
    Relaxed<size_t> slab_bytes;
    Relaxed<size_t> blocks_out;
  };

  // For the claimant's assertions. It does not say by whom.
  bool is_claimed() const { return claimed_.load(std::memory_order_relaxed); }
  bool is_dormant() const { return activity_.load() == Activity::kDormant; }
  bool tend(Gaps gaps, int depth);
  void receive();
  void forward(void* block, SlabHeap& home);
  bool reuse_empty_slab(SizeClass size_class);
  bool adopt_slabs(SizeClass size_class);
  bool adopt_slab(SlabHeap& donor, Slab& slab);
  bool create_slab(SizeClass size_class);
  void enrol(Slab& slab);
  void strike_off(const Slab& slab);
  size_t put_back_neighbours(std::span<void* const> blocks);
  size_t put_back_scattered(std::span<void* const> blocks);
  void relist(Slab& slab, bool was_full);
  bool discard_gaps(Gaps gaps);
  void publish_offers();

  // Written by senders.
  alignas(kCacheLine) Inbox inbox_;

  // Read by everyone, and seldom written.
  alignas(kCacheLine) std::atomic<Activity> activity_ = Activity::kActive;
  // A bit for each class that had partial slabs when the heap was last tended.
  std::array<Relaxed<uint64_t>, divide_up(kSizeClassCount, 64)> offers_{};
  SlabHost& host_;
  const HeapId id_;
  Relaxed<uint32_t> idle_visits_;

  alignas(kCacheLine) std::atomic<bool> claimed_ = false;
  Relaxed<bool> was_tended_;  // Since age() last looked.
  HeapId next_donor_ = 1;
  size_t slab_bytes_ = 0;
  size_t peak_slab_bytes_ = 0;
  size_t empty_bytes_ = 0;
  SlabList empty_;  // The latest first.
  // Dormant heaps that we have sent blocks to. Any more wait for their next visitor.
  std::array<SlabHeap*, 4> forwarded_to_{};
  SlabDescriptors descriptors_;
  std::array<ClassSlabs, kSizeClassCount> classes_{};
};

// Ends the process over a free that would corrupt the heap.
[[noreturn]] void die_of_bad_free(const void* block);

}  // namespace symalloc
