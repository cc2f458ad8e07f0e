// The parts of a UserHeap that a small one does without.
#pragma once

#include <array>
#include <atomic>

#include "src/inspect/guarded_block.h"
#include "src/private/user_heaps/address_map.h"
#include "src/private/user_heaps/registry.h"
#include "src/private/user_heaps/store.h"
#include "src/private/user_heaps/user_heap.h"

namespace symalloc::user_heaps {

// That of a thread which is not the owner.
struct alignas(kCacheLine) UserHeap::OtherTray {
  OtherTray(const void* of_thread, OtherTray* next) : thread(of_thread), older(next) {}

  const void* const thread;
  OtherTray* const older;
  Tray tray;
};

struct UserHeap::Shared {
  Shared(UserHeap& heap, ShardId id)
      : own_tag(make_tag(id, 0)),
        store(id, heap.account_, heap.is_supplied() ? &heap.supplied_ : nullptr),
        listing{&heap, &store.lock()} {}

  // Threads' caches are whole pages.
  std::atomic<OtherTray*>& bucket_of(const void* thread) {
    return other_trays[address_of(thread) / kPageSize % other_trays.size()];
  }

  const uint32_t own_tag;
  // Written under the store's lock. Each store releases its tray.
  std::array<std::atomic<OtherTray*>, 31> other_trays{};
  Relaxed<size_t> other_tray_count;
  alignas(kCacheLine) Store store;
  Listing listing;

  // Under the store's lock, and for a watched heap only.
  AddressMap<inspect::GuardedBlock> live_blocks;
  AddressMap<inspect::GuardedBlock> quarantine;
  size_t quarantined_bytes = 0;
};

template <typename Visit>
void UserHeap::for_each_tray(Visit visit) {
  if (const void* owner = owner_.get(); owner != this) visit(owner, tray_);
  if (shared() == nullptr || shared()->other_tray_count.get() == 0) return;
  for (const std::atomic<OtherTray*>& bucket : shared()->other_trays) {
    for (OtherTray* other = bucket.load(std::memory_order_acquire); other != nullptr;
         other = other->older) {
      visit(other->thread, other->tray);
    }
  }
}

}  // namespace symalloc::user_heaps
