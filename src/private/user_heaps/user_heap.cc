// The half of UserHeap that works on the heap as a whole.
#include "src/private/user_heaps/user_heap.h"

#include <algorithm>
#include <cerrno>
#include <mutex>
#include <new>

#include "src/base/assertion.h"
#include "src/base/saved_errno.h"
#include "src/inspect/modes.h"
#include "src/inspect/statistics.h"
#include "src/private/user_heaps/shared.h"

namespace symalloc::user_heaps {
namespace {

// The nursery of a heap over the process's memory follows it, in the same block. No block of the
// process's starts in those pages, so free() cannot take one of the nursery's for its own.
constexpr size_t kBytesWithNursery = kPageSize + tuning::kNurseryBytes;
static_assert(sizeof(UserHeap) <= kPageSize);

}  // namespace

UserHeap::UserHeap(Account& account, const Supplier& supplier, ShardId fixed_id, bool is_watched)
    : account_(account), fixed_id_(fixed_id), is_watched_(is_watched), supplied_(*this, supplier) {
  owner_.set(this);
}

UserHeap* UserHeap::create(const Supplier& supplier) { return create(supplier, 0); }

UserHeap* UserHeap::create_with_id(ShardId id) { return create({}, id); }

UserHeap* UserHeap::create(const Supplier& supplier, ShardId fixed_id) {
  const bool is_watched = inspect::watches_every_block();
  const bool has_nursery = !supplier.exists() && fixed_id == 0 && !is_watched;
  void* storage = has_nursery ? allocate_own(kBytesWithNursery, kPageSize)
                              : allocate_own(sizeof(UserHeap), alignof(UserHeap));
  if (storage == nullptr) return nullptr;
  Account* account = Account::create(has_nursery ? kBytesWithNursery : sizeof(UserHeap));
  if (account == nullptr) {
    entry::deallocate(storage);
    return nullptr;
  }
  auto* heap = new (storage) UserHeap(*account, supplier, fixed_id, is_watched);
  heap->own_bytes_.set(account->bytes());
  if (has_nursery) heap->nursery_.open({address_of(storage) + kPageSize, tuning::kNurseryBytes});
  return heap;
}

UserHeap::Shared* UserHeap::make_shared() {
  const std::lock_guard guard(registry::lock());
  if (shared() != nullptr) return shared();
  // Supplied memory has regions of its own, in which any id will do.
  const ShardId id = fixed_id_ != 0                 ? fixed_id_
                     : is_supplied() || is_watched_ ? kMaxShards
                                                    : registry::take_id();
  Shared* parts = id == 0 ? nullptr : make_own<Shared>(*this, id);
  if (parts == nullptr) {
    registry::give_id(id);
    return nullptr;
  }
  own_bytes_.add(sizeof(Shared));
  account_.charge(sizeof(Shared));
  registry::add(parts->listing);
  shared_.store(parts, std::memory_order_release);
  return parts;
}

// For whoever has the store to itself.
void UserHeap::drop_other_trays(Shared& parts) {
  if (parts.other_tray_count.get() == 0) return;
  for (std::atomic<OtherTray*>& bucket : parts.other_trays) {
    for (OtherTray* other = bucket.exchange(nullptr, std::memory_order_relaxed); other != nullptr;)
      entry::deallocate(std::exchange(other, other->older));
  }
  parts.store.remove_outside(0, parts.other_tray_count.exchange(0) * sizeof(OtherTray));
}

bool UserHeap::destroy() {
  const SavedErrno saved_errno;
  if (account_.threshold.is_set()) account_.threshold.set(0, -1);
  account_.limit.set(0);
  if (Shared* parts = shared()) {
    if (is_watched_) {
      free_all_watched();
      empty_quarantine();
    }
    {
      const std::lock_guard guard(registry::lock());
      registry::remove(parts->listing);
    }
    drop_other_trays(*parts);
    parts->store.close();
    // Not before, or another heap would take those pages for its own.
    if (parts->store.id() >= registry::kFirstFreeId) {
      const std::lock_guard guard(registry::lock());
      registry::give_id(parts->store.id());
    }
    entry::deallocate(parts);
  }
  const bool is_released = !is_supplied() || supplied_.release_everything();
  account_.refund(own_bytes_.get());
  entry::deallocate(this);
  return is_released;
}

void UserHeap::reset() {
  const auto start_again = [this] {
    nursery_.clear();
    owner_.set(this);
  };
  Shared* parts = shared();
  if (parts == nullptr) return start_again();
  const SavedErrno saved_errno;
  if (is_watched_) return free_all_watched();
  // A trim of the process may come at any time.
  const Store::Guard guard(parts->store);
  start_again();
  tray_.forget_all();
  drop_other_trays(*parts);
  parts->store.reset();
}

// Moves all that it can to the arena, and from there gives back what is free. The tray of a thread
// that still runs is out of reach.
bool UserHeap::gather(bool is_short_of_memory) {
  Store& store = shared()->store;
  const Store::Guard guard(store);
  bool has_gained = false;
  for_each_tray([&](const void* thread, Tray& tray) {
    const auto empty = [&] {
      has_gained |= is_short_of_memory && tray.bytes() != 0;
      tray.empty([&](std::span<void* const> blocks) { store.put_back(blocks); });
    };
    auto* cache = static_cast<process::RegisteredCache*>(const_cast<void*>(thread));
    cache == process::attached_cache ? empty() : process::state.caches.if_vacant(*cache, empty);
  });
  has_gained |= is_short_of_memory && store.add_first_page();
  return store.trim() || has_gained;
}

bool UserHeap::trim() {
  if (shared() == nullptr) return false;
  const SavedErrno saved_errno;
  if (is_watched_) empty_quarantine();
  return gather(false);
}

bool UserHeap::trim_all() {
  if (Lock::is_any_held_here()) return false;
  const std::lock_guard guard(registry::lock());
  bool has_released = false;
  for (Listing* each = registry::first(); each != nullptr; each = registry::after(*each))
    has_released |= each->heap->trim_pool_pages();
  return has_released;
}

symalloc_usage UserHeap::usage() {
  Shared* parts = shared();
  if (parts == nullptr) return totals(nullptr, FollowHere());
  const std::lock_guard guard(parts->store.lock());
  symalloc_usage usage = totals(parts, FollowHere());
  usage.largest_free = parts->store.largest_free();
  return usage;
}

int UserHeap::set_name(const char* name) {
  const SavedErrno saved_errno;
  const std::optional<inspect::HeapName> valid = inspect::to_heap_name(name);
  if (!valid) return EINVAL;
  Shared* parts = ensure_shared();
  if (parts == nullptr) return ENOMEM;
  inspect::set_source_of_named_heaps(list_named);
  const std::lock_guard guard(registry::lock());
  return registry::rename(parts->listing, *valid) ? 0 : ENOMEM;
}

const char* UserHeap::name() const {
  return shared() == nullptr ? "" : shared()->listing.name.data();
}

void UserHeap::list_named(inspect::NamedHeaps& heaps) {
  if (Lock::is_any_held_here()) return;
  const std::lock_guard guard(registry::lock());
  for (Listing* each = registry::first(); each != nullptr; each = registry::after(*each)) {
    if (each->name[0] != '\0') heaps.add(each->name, each->heap->usage());
  }
}

}  // namespace symalloc::user_heaps
