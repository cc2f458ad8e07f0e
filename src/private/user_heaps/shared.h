// The parts of a UserHeap that a small one does without.
#pragma once

#include <array>
#include <atomic>

#include "src/inspect/guarded_block.h"
#include "src/policy/signpost.h"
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

constexpr uint64_t UserHeap::layout() { return layout_of<UserHeap, Shared, OtherTray, Account>(); }

template <typename Follow, typename Visit>
void UserHeap::for_each_tray(Shared* parts, Follow follow, Visit visit) {
  if (const void* owner = owner_.get(); owner != this) visit(owner, tray_);
  if (parts == nullptr || parts->other_tray_count.get() == 0) return;
  for (const std::atomic<OtherTray*>& bucket : parts->other_trays) {
    for (OtherTray* other = bucket.load(std::memory_order_acquire); other != nullptr;
         other = other->older) {
      other = follow(other);
      visit(other->thread, other->tray);
    }
  }
}

template <typename Follow>
symalloc_usage UserHeap::totals(Shared* parts, Follow follow) {
  const Account& account = *follow(&account_);
  symalloc_usage usage{};
  size_t in_trays = 0;
  if (parts != nullptr) {
    usage = parts->store.totals();
    for_each_tray(parts, follow,
                  [&](const void* /*thread*/, const Tray& tray) { in_trays += tray.bytes(); });
  }
  const size_t counted = subtract_or_zero(account.bytes(), own_bytes_.get() + usage.committed);
  usage.live = subtract_or_zero(usage.live, in_trays) + nursery_.live_bytes() + counted;
  usage.metadata += subtract_or_zero(own_bytes_.get(), nursery_.pages().bytes);
  usage.committed = std::max(account.bytes(), usage.live + usage.metadata);
  usage.cached = usage.committed - usage.live - usage.metadata;
  usage.peak = std::max(account.peak(), usage.committed);
  usage.mapped = is_supplied() ? supplied_.acquired_bytes() : usage.committed;
  usage.returned += supplied_.returned_bytes();
  return usage;
}

template <typename Follow>
std::optional<symalloc_usage> UserHeap::totals_if_listed_by(const Listing* listing, Follow follow) {
  if (shared() == nullptr || &shared()->listing != listing) return std::nullopt;
  return totals(follow(shared()), follow);
}

}  // namespace symalloc::user_heaps
