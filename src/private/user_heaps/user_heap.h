#pragma once

#include <symalloc/usage.h>

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <optional>

#include "src/base/compiler.h"
#include "src/base/follow.h"
#include "src/private/process/state.h"
#include "src/private/thread/near_tags.h"
#include "src/private/user_heaps/nursery.h"
#include "src/private/user_heaps/supplied_pages.h"
#include "src/private/user_heaps/tray.h"

namespace symalloc::inspect {
class NamedHeaps;
struct GuardedBlock;
}  // namespace symalloc::inspect

namespace symalloc::user_heaps {

class Account;
struct Listing;

// A heap of the program's own, over the process's memory or over what a supplier gives.
//
// The first thread to allocate is its owner until a reset. That one has the nursery, and a tray
// inside this object. Everything else is made when it is first needed.
//
// Thread-safe, but for reset() and destroy(). Failure is null with errno = ENOMEM.
class UserHeap {
 public:
  SYMALLOC_EXPORT static UserHeap* create(const Supplier& supplier = {});
  // One for counted blocks. They all have this id in their tags, or are large.
  static UserHeap* create_with_id(ShardId id);

  // The innermost heap that holds this live block of supplied memory, or null.
  static UserHeap* supplied_with(const void* block) {
    const Supply* supply = supply_index.find(address_of(block));
    return supply == nullptr ? nullptr : supply->heap;
  }

  SYMALLOC_EXPORT bool destroy();  // False if a release failed.
  SYMALLOC_EXPORT void reset();    // Frees every block.

  // A block of 8 bytes or fewer may be aligned to 8.
  SYMALLOC_ALWAYS_INLINE void* allocate(size_t size) {
    void* block = nullptr;
    return try_allocate(size, block) ? block : allocate_slow(size, 1);
  }
  SYMALLOC_ALWAYS_INLINE void* allocate(size_t size, size_t alignment) {
    void* block = nullptr;
    const bool is_at_hand = alignment <= kPageSize && size <= kMaxSmallSize &&
                            try_allocate(size_for_alignment(size, alignment), block);
    return is_at_hand ? block : allocate_slow(size, alignment);
  }
  // These two take no lock and make no call. The second is for the owner's small blocks.
  SYMALLOC_ALWAYS_INLINE bool try_allocate(size_t size, void*& block);
  SYMALLOC_ALWAYS_INLINE bool try_deallocate(void* block);

  // For these three, `block` is not null.
  SYMALLOC_EXPORT void* reallocate(void* block, size_t size, size_t alignment = 1);
  SYMALLOC_ALWAYS_INLINE void deallocate(void* block) {
    if (!try_deallocate(block)) deallocate_slow(block);
  }
  SYMALLOC_EXPORT size_t usable_size(const void* block);  // 0 for another's.

  bool trim();  // Whether any memory went.
  // The same, unless that would call the program.
  bool trim_pool_pages() { return !is_supplied() && shared() != nullptr && gather(false); }
  // Trims every heap that draws on the process's memory.
  SYMALLOC_EXPORT static bool trim_all();

  symalloc_usage usage();
  // For a copy of a heap, from another process. Empty unless that has this listing.
  template <typename Follow>
  std::optional<symalloc_usage> totals_if_listed_by(const Listing* listing, Follow follow);
  static constexpr uint64_t layout();
  Account& account() const { return account_; }
  // Returns 0, EINVAL or ENOMEM.
  int set_name(const char* name);
  const char* name() const;

 private:
  struct Shared;
  struct OtherTray;
  struct Request {
    size_t size = 0;
    size_t alignment = 1;
    bool as_run = false;
    const void* caller = nullptr;  // Where a sample's stack begins.
  };

  static constexpr size_t kSizeStep = block_size(1);
  static constexpr auto kClassOfSize = [] {
    std::array<Tray::Class, kMaxSmallSize / kSizeStep + 1> table{};
    for (size_t step = 0; step < table.size(); ++step)
      table[step] = Tray::Class::of(size_class_of(step * kSizeStep));
    return table;
  }();

  UserHeap(Account& account, const Supplier& supplier, ShardId fixed_id, bool is_watched);
  static UserHeap* create(const Supplier& supplier, ShardId fixed_id);

  // A thread's name passes to another only with its cache, which orders the two.
  SYMALLOC_ALWAYS_INLINE bool is_owner() const { return owner_.get() == process::attached_cache; }

  // In blocks.cc.
  SYMALLOC_EXPORT void deallocate_slow(void* block);
  SYMALLOC_EXPORT void* allocate_slow(size_t size, size_t alignment);
  void* allocate_with_tray(const Request& request);
  void* allocate_or_fail(const Request& request);
  void* allocate_unwatched(const Request& request);
  void* allocate_from_store(const Request& request, bool thorough);
  void* refill(SizeClass size_class, size_t alignment, const void* caller);
  bool is_sampled() const;
  void* allocate_sampled(size_t size, size_t alignment, const void* caller);
  void deallocate_unwatched(void* block);
  void deallocate_in_store(void* block, uint32_t tag, Tray* tray);
  void deallocate_in_nursery(uintptr_t block);
  uint32_t own_tag_of(uintptr_t address, Region*& region);
  size_t size_in_class(const void* block);
  Tray* find_tray(const void* thread);
  void make_tray();
  void open_supplied_nursery();

  // In watched.cc: for when a debugging tool must see every block.
  void* allocate_watched(size_t size, size_t alignment);
  void deallocate_watched(void* block);
  size_t watched_size(const void* block);
  void retire(inspect::GuardedBlock block);
  void release(const inspect::GuardedBlock& block);
  bool empty_quarantine();
  void free_all_watched();

  bool is_supplied() const { return supplied_.supplier().exists(); }
  Shared* shared() const { return shared_.load(std::memory_order_acquire); }
  Shared* ensure_shared() { return shared() != nullptr ? shared() : make_shared(); }
  Shared* make_shared();
  template <typename Visit>
  void for_each_tray(Visit visit) {
    for_each_tray(shared(), FollowHere(), visit);
  }
  template <typename Follow, typename Visit>
  void for_each_tray(Shared* parts, Follow follow, Visit visit);
  template <typename Follow>
  symalloc_usage totals(Shared* parts, Follow follow);
  static void drop_other_trays(Shared& parts);
  bool gather(bool is_short_of_memory);
  static void list_named(inspect::NamedHeaps& heaps);

  Relaxed<const void*> owner_;  // The heap's own address while there is none.
  // The owner's short cuts, set as it takes a word. The tags are those of a region of the pool.
  uint32_t own_tag_ = 0;
  NearTags near_tags_;
  Tray tray_;
  Nursery nursery_;
  std::atomic<Shared*> shared_ = nullptr;  // Its store releases all of it.
  Account& account_;
  const ShardId fixed_id_;
  const bool is_watched_;
  Relaxed<bool> has_opened_nursery_;  // In supplied memory.
  Relaxed<size_t> own_bytes_;         // What the account has outside the store.
  SuppliedPages supplied_;
};

bool UserHeap::try_allocate(size_t size, void*& block) {
  if (size > kMaxSmallSize || !is_owner()) [[unlikely]]
    return false;
  return tray_.try_take(kClassOfSize[divide_up(size, kSizeStep)], block);
}

bool UserHeap::try_deallocate(void* block) {
  const uintptr_t address = address_of(block);
  if (!is_owner()) [[unlikely]]
    return false;
  uint32_t tag = 0;
  if (near_tags_.covers(address)) {
    tag = near_tags_.tag_of(address);
  } else if (const Supply* supply = supply_index.find(address);
             supplied_.owns(supply) && !nursery_.contains(address) && own_tag_ != 0) {
    tag = supply->region->tag(address).get();
  }
  return tray_.try_add(tag ^ own_tag_, block);
}

}  // namespace symalloc::user_heaps
