#include "src/private/user_heaps/counted_block.h"

#include <algorithm>
#include <array>
#include <atomic>
#include <cstring>
#include <utility>

#include "src/inspect/block_table.h"
#include "src/inspect/layer.h"
#include "src/inspect/mapped.h"
#include "src/inspect/modes.h"
#include "src/inspect/profiler.h"
#include "src/private/blocks/misuse.h"
#include "src/private/blocks/resizing.h"
#include "src/private/process/blocks.h"
#include "src/private/user_heaps/pool_pages.h"
#include "src/private/user_heaps/registry.h"
#include "src/private/user_heaps/user_heap.h"

namespace symalloc::user_heaps {
namespace {

using inspect::mode_layer;

constexpr size_t kWord = sizeof(uintptr_t);
constexpr uintptr_t kFreedMark = 1;

// Each store releases its heap.
constinit std::array<std::atomic<UserHeap*>, tuning::kHeapsForCountedBlocks> heaps{};

// Blocks that could not pass the gate, linked through their first words. A push releases the link.
constinit std::atomic<void*> late_frees = nullptr;

// Under a tool: each counted block's account. The store releases the table's granule.
constinit std::atomic<inspect::BlockTable*> watched_accounts = nullptr;

inspect::BlockTable* ensure_watched_accounts() {
  inspect::BlockTable* table = watched_accounts.load(std::memory_order_acquire);
  auto* fresh = table == nullptr ? inspect::map_zeroed<inspect::BlockTable>() : nullptr;
  if (fresh == nullptr) return table;
  fresh->set_granule(inspect::BlockTable::kLeastShift);
  if (watched_accounts.compare_exchange_strong(table, fresh)) return fresh;
  inspect::unmap(fresh);
  return table;
}

inspect::BlockTable::Entry* watched_entry_of(const void* block) {
  inspect::BlockTable* table = watched_accounts.load(std::memory_order_acquire);
  return table == nullptr ? nullptr : table->find(address_of(block));
}

// False if it would have to wait for a fork, or for a lock that this thread may hold.
template <typename Work>
bool behind_gate(size_t index, Work work) {
  if (Lock::is_any_held_here() || !registry::gate(index).lock_unless_forking()) return false;
  work();
  registry::gate(index).unlock();
  return true;
}

size_t index_of_this_thread() {
  process::RegisteredCache* cache = process::attached_cache;
  return cache == nullptr ? 0 : cache->shard().id() % heaps.size();
}

// Null if there is no memory, and during a fork.
void* allocate_in_class(size_t size, size_t alignment) {
  const size_t index = index_of_this_thread();
  UserHeap* heap = heaps[index].load(std::memory_order_acquire);
  void* block = nullptr;
  if (heap != nullptr && heap->try_allocate(size, block)) return block;
  behind_gate(index, [&] {
    if (heap = heaps[index].load(std::memory_order_relaxed); heap == nullptr) {
      heap = UserHeap::create_with_id(static_cast<ShardId>(kMaxShards + index));
      heaps[index].store(heap, std::memory_order_release);
    }
    block = heap == nullptr ? nullptr : heap->allocate(size, alignment);
  });
  return block;
}

void free_now_or_later(void* block) {
  const size_t index =
      shard_of_tag(process::state.pool.page_map().tag_of(address_of(block))) - kMaxShards;
  UserHeap& heap = *heaps[index].load(std::memory_order_acquire);
  if ((!Lock::is_any_held_here() && heap.try_deallocate(block)) ||
      behind_gate(index, [&] { heap.deallocate(block); })) {
    return;
  }
  void* newest = late_frees.load(std::memory_order_relaxed);
  do {
    *static_cast<void**>(block) = newest;
  } while (!late_frees.compare_exchange_weak(newest, block));
}

void free_in_class(void* block) {
  const bool has_late = late_frees.load(std::memory_order_relaxed) != nullptr;
  for (void* late = has_late ? late_frees.exchange(nullptr) : nullptr; late != nullptr;)
    free_now_or_later(std::exchange(late, *static_cast<void**>(late)));
  free_now_or_later(block);
}

// An account's address has 48 bits. The rest shows an overrun, or a second free.
uintptr_t sealed(uintptr_t account) {
  return account | (account * 0x9e3779b97f4a7c15 | 1ULL << 63) >> 48 << 48;
}

size_t counted_bytes_of_large(size_t size) { return Pages::covering(size + 2 * kWord).bytes(); }

}  // namespace

CountedBlock::CountedBlock(const void* address) : block_(const_cast<void*>(address)) {
  const uintptr_t block = address_of(address);
  if (inspect::watches_every_block()) {
    const inspect::BlockTable::Entry* entry = watched_entry_of(address);
    if (entry != nullptr && entry->load(std::memory_order_relaxed) != 0)
      *this = {block_, mode_layer().checked_size(address), Kind::kWatched};
    return;
  }
  const PageMap& map = process::state.pool.page_map();
  const uint32_t tag = map.tag_of(block);
  if (shard_of_tag(tag) - kMaxShards < heaps.size()) {
    size_ = size_of_block_at(map.region_holding(block), block);
  } else if (Region* region = tag == 0 ? map.region_of(block) : nullptr) {
    const LargeBlock large = LargeBlock::at(*region, block);
    if (large.holder == Holder::kAccount) *this = {block_, large.run.bytes, Kind::kLarge};
  }
}

size_t CountedBlock::usable_size() const {
  return size_ - (kind_ == Kind::kWatched ? 0 : kind_ == Kind::kLarge ? 2 * kWord : kWord);
}

// False if there is no memory, which happens only under a tool.
bool CountedBlock::begin_count(Count count) const {
  if (kind_ == Kind::kWatched) {
    inspect::BlockTable* table = ensure_watched_accounts();
    inspect::BlockTable::Entry* entry = table ? table->ensure(address_of(block_)) : nullptr;
    if (entry != nullptr) entry->store(address_of(count.account), std::memory_order_relaxed);
    return entry != nullptr;
  }
  auto* end = pointer_to<uintptr_t>(address_of(block_) + size_);
  end[-1] = sealed(address_of(count.account));
  if (kind_ == Kind::kInClass) return true;
  end[-2] = count.bytes;
  set_holder(block_, Holder::kAccount);
  return true;
}

CountedBlock::Count CountedBlock::count() const {
  if (kind_ == Kind::kWatched)
    return {pointer_to<Account>(watched_entry_of(block_)->load(std::memory_order_relaxed)), size_};
  const auto* end = pointer_to<uintptr_t>(address_of(block_) + size_);
  const uintptr_t account = end[-1] & low_bits(48);
  if (end[-1] != sealed(account))
    die_of(end[-1] == kFreedMark ? Misuse::kDoubleFree : Misuse::kDamagedDescriptor,
           address_of(block_));
  return {pointer_to<Account>(account), kind_ == Kind::kLarge ? end[-2] : size_};
}

CountedBlock::Count CountedBlock::end_count() const {
  const Count ended = count();
  if (kind_ == Kind::kLarge) {
    set_holder(block_, Holder::kProcess);
  } else if (kind_ == Kind::kInClass) {
    pointer_to<uintptr_t>(address_of(block_) + size_)[-1] = kFreedMark;
  } else {
    watched_entry_of(block_)->store(0, std::memory_order_relaxed);
  }
  return ended;
}

CountedBlock CountedBlock::make_uncounted(size_t size, size_t alignment, Contents contents,
                                          const void* caller) {
  if (inspect::watches_every_block()) {
    return {mode_layer().allocate_aligned(size, alignment, contents), std::max<size_t>(size, 1),
            Kind::kWatched};
  }
  void* block = inspect::profiler::allocate_if_due(size, 2 * kWord, alignment, caller);
  if (block == nullptr && !stays_run(size) && alignment <= kPageSize) {
    alignment = std::max(alignment, kUsualAlignment);
    const size_t bytes = block_size(size_class_of(size_for_alignment(size + kWord, alignment)));
    if (void* small = allocate_in_class(bytes, alignment))
      return {contents == Contents::kZero ? std::memset(small, 0, size) : small, bytes,
              Kind::kInClass};
  }
  if (block == nullptr) {
    block = process::allocate_run(size + 2 * kWord, alignment, contents);
  } else if (contents == Contents::kZero) {
    std::memset(block, 0, size);
  }
  return {block, process::checked_size(block), Kind::kLarge};
}

bool CountedBlock::make_room_in(UserHeap& heap) {
  bool has_trimmed = false;
  behind_gate(index_of_this_thread(), [&] { has_trimmed = heap.trim_pool_pages(); });
  return has_trimmed;
}

void CountedBlock::free_uncounted() const {
  kind_ == Kind::kInClass ? free_in_class(block_) : mode_layer().deallocate(block_);
}

void* CountedBlock::make(Account& account, size_t size, size_t alignment, Contents contents,
                         const void* caller) {
  if (size >= std::min(account.room(), kImpossibleSize)) return nullptr;
  const CountedBlock made = make_uncounted(size, alignment, contents, caller);
  if (made.block_ == nullptr) return nullptr;
  const size_t bytes = made.kind_ == Kind::kLarge ? counted_bytes_of_large(size) : made.size_;
  if (account.try_charge(bytes)) {
    if (made.begin_count({&account, bytes})) {
      account.note_use();
      return made.block_;
    }
    account.refund(bytes);
  }
  made.free_uncounted();
  return nullptr;
}

void CountedBlock::free(inspect::Statement statement) const {
  const auto [account, bytes] = end_count();
  kind_ == Kind::kWatched ? mode_layer().deallocate_stated(block_, statement) : free_uncounted();
  account->refund(bytes);
}

void* CountedBlock::resize_large(size_t size, size_t alignment) const {
  const auto [account, old_bytes] = count();
  const size_t bytes = counted_bytes_of_large(size);
  if (!account->try_charge(subtract_or_zero(bytes, old_bytes))) return nullptr;
  end_count();
  void* resized =
      mode_layer().reallocate(block_, size + 2 * kWord, std::max(alignment, kUnstaggered));
  const size_t kept = resized == nullptr ? old_bytes : bytes;
  void* block = resized == nullptr ? block_ : resized;
  CountedBlock(block, process::checked_size(block), Kind::kLarge).begin_count({account, kept});
  const size_t surplus = std::max(bytes, old_bytes) - kept;
  surplus != 0 ? account->refund(surplus) : account->note_use();
  return resized;
}

// It goes on counting towards the same account, whichever thread resizes it.
void* CountedBlock::resize(size_t size, size_t alignment, const void* caller) const {
  const size_t old_size = usable_size();
  const bool fits = size <= old_size && is_aligned(address_of(block_), alignment);
  if (size >= kImpossibleSize) return nullptr;
  if (kind_ == Kind::kLarge && stays_run(size)) return resize_large(size, alignment);
  if (kind_ == Kind::kInClass && fits && fits_well(old_size, size)) return block_;
  Account& account = *count().account;
  const size_t ample = kind_ == Kind::kInClass ? size_with_headroom(old_size, size) : size;
  void* moved = ample != size ? make(account, ample, alignment, Contents::kAny, caller) : nullptr;
  if (moved == nullptr) moved = make(account, size, alignment, Contents::kAny, caller);
  if (moved == nullptr) return fits ? block_ : nullptr;
  std::memcpy(moved, block_, std::min(size, old_size));
  free({});
  return moved;
}

}  // namespace symalloc::user_heaps
