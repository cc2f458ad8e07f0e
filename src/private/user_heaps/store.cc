#include "src/private/user_heaps/store.h"

#include <algorithm>
#include <bit>
#include <cstring>
#include <mutex>
#include <new>
#include <utility>

#include "src/base/assertion.h"
#include "src/inspect/layer.h"
#include "src/private/blocks/misuse.h"
#include "src/private/blocks/resizing.h"
#include "src/private/blocks/validator.h"
#include "src/private/process/blocks.h"
#include "src/private/process/state.h"

namespace symalloc::user_heaps {
namespace {

// Of the last store that this thread closed, until it makes another. A heap for each request shows
// so, and heaps that pile up do not.
SYMALLOC_THREAD_LOCAL uint16_t last_closed_kib = 0;

size_t run_bytes_for(size_t size) { return Pages::covering(std::max<size_t>(size, 1)).bytes(); }

bool has_any(const BlockWord& word) { return word.bits != 0; }
bool has_any(const void* block) { return block != nullptr; }

}  // namespace

Store::Store(ShardId id, Account& account, SuppliedPages* supplied)
    : account_(account), supplied_(supplied), expected_bytes_(last_closed_kib * kKiB), shard_(id) {
  last_closed_kib = 0;
}

Store::Guard::Guard(Store& store, bool holds_call_lock)
    : store_(store),
      holds_call_lock_(holds_call_lock),
      descriptor_bytes_((store.lock_.lock(), store.shard_.descriptor_bytes())) {}

Store::Guard::~Guard() {
  Arena& arena = store_.shard_.arena();
  SuppliedPages* supplied = store_.supplied_;
  if (supplied == nullptr) {
    if (arena.spare_bytes() > tuning::kMostHeapSpare)
      store_.returned_bytes_ += store_.pool_.give_spare_pages(arena, tuning::kMostHeapGrowth);
  } else if (store_.shard_.descriptor_bytes() < descriptor_bytes_) {
    supplied->retire_used(arena, store_.last_emptied_, store_.retired_);
  }
  store_.settle();
  SYMALLOC_VALIDATE(ShardValidator::validate_now_and_then(store_.shard_));
  Ring<Supply> retired = std::exchange(store_.retired_, {});
  store_.lock_.unlock();
  if (supplied == nullptr || retired.front() == nullptr) return;
  if (!holds_call_lock_) supplied->calls.lock();
  supplied->release(retired);
  if (!holds_call_lock_) supplied->calls.unlock();
}

// Ahead of a growth, so that no counted block can take the room meanwhile.
bool Store::reserve(size_t bytes) {
  if (account_.limit.get() == 0) return true;
  const size_t more = subtract_or_zero(footprint() + bytes, charged_bytes_);
  if (more != 0 && !account_.try_charge(more)) return false;
  charged_bytes_ += more;
  return true;
}

void Store::settle() {
  const size_t bytes = footprint();
  const size_t charged = std::exchange(charged_bytes_, bytes);
  if (bytes < charged) return account_.refund(charged - bytes);
  if (bytes > charged) account_.charge(bytes - charged);
  account_.note_use();
}

bool Store::add_outside(size_t live_bytes, size_t metadata_bytes) {
  if (!reserve(live_bytes + metadata_bytes)) return false;
  outside_live_bytes_ += live_bytes;
  outside_metadata_bytes_ += metadata_bytes;
  return true;
}

void Store::remove_outside(size_t live_bytes, size_t metadata_bytes) {
  outside_live_bytes_ -= live_bytes;
  outside_metadata_bytes_ -= metadata_bytes;
}

bool Store::grow_from_pool(SizeClass size_class) {
  const Pages least = shard_.pages_needed(size_class).least;
  const size_t likely = std::min(expected_bytes_, footprint() * tuning::kExpectedSlabPerClass);
  const size_t step = std::clamp(std::max(footprint(), likely) / tuning::kHeapPerGrowth,
                                 tuning::kLeastHeapGrowth, tuning::kMostHeapGrowth);
  // Near the limit, other classes and large blocks need room too.
  const Pages most = std::max(least, Pages(std::min(step, account_.room() / 2) / kPageSize));
  return reserve(most.bytes()) &&
         pool_.add_to(shard_.arena(), least, most,
                      is_small(size_class) ? Contents::kSmallBlocks : Contents::kAny);
}

// The supplier may be another heap, or may take long, so it is called without the lock.
template <typename Cost, typename Take>
auto Store::take_supplied(size_t bytes, size_t alignment, Cost cost, Take take_once) {
  decltype(take_once()) taken{};
  const auto is_done = [&] { return !reserve(cost()) || has_any(taken = take_once()); };
  if (const Guard guard(*this); is_done()) return taken;
  const std::lock_guard calls(supplied_->calls);
  // The first supply was not made to fit.
  for (int tries = 0; tries < 2; ++tries) {
    {
      const Guard guard(*this, true);
      if (is_done() || !supplied_->may_acquire()) break;
      supplied_->retire_all(shard_.arena(), retired_);
    }
    Supply* supply = supplied_->acquire(bytes, alignment);
    if (supply == nullptr) break;
    const Guard guard(*this, true);
    supplied_->admit(*supply, shard_.arena());
    if (is_done()) break;
  }
  return taken;
}

template <typename Take>
auto Store::take_in_class(SizeClass size_class, Take take_once) {
  if (supplied_ != nullptr) {
    // A page more, for descriptors or for an alignment.
    const size_t bytes = std::max(block_size(size_class), tuning::kSlabBytes) + kPageSize;
    const auto cost = [&] {
      return shard_.has_slab_with_room(size_class)
                 ? 0
                 : (shard_.pages_needed(size_class).most + Pages(1)).bytes();
    };
    return take_supplied(bytes, kPageSize, cost, take_once);
  }
  const Guard guard(*this);
  auto taken = take_once();
  while (!has_any(taken) && grow_from_pool(size_class)) taken = take_once();
  return taken;
}

// Only the pages in which these blocks start: a slab may have given up those between.
void Store::index(BlockWord word, size_t size) {
  Supply* supply = nullptr;
  for (; supplied_ != nullptr && word.bits != 0; word = word.next(size)) {
    for (uint64_t bits = word.bits; bits != 0;) {
      const uintptr_t block = word.first + static_cast<size_t>(std::countr_zero(bits)) * size;
      if (supply == nullptr) supply = supplied_->find(block);
      supply_index.add(*supply, block);
      const auto reach = static_cast<uint32_t>(align_up(block + 1, kPageSize) - word.first);
      bits &= ~low_bits((reach - 1) / static_cast<uint32_t>(size) + 1);
    }
  }
}

void Store::index(const void* address) {
  if (address != nullptr) index({1, address_of(address)}, kPageSize);
}

BlockWord Store::take_word(SizeClass size_class, bool is_for_owner) {
  return take_in_class(size_class, [&] {
    shard_.expect(has_cap() ? 0 : expected_bytes_);
    const BlockWord word = shard_.take_word(size_class, is_for_owner && !has_cap());
    index(word, block_size(size_class));
    return word;
  });
}

void* Store::take(SizeClass size_class, size_t alignment) {
  return take_in_class(size_class, [&] {
    void* block = nullptr;
    shard_.take(size_class, &block, 1, alignment);
    index(block);
    return block;
  });
}

Region* Store::region_of(uintptr_t address) {
  if (supplied_ == nullptr) return process::state.pool.page_map().region_describing(address);
  Supply* supply = supply_index.find(address);
  if (!supplied_->owns(supply)) {
    const std::lock_guard guard(lock_);
    supply = supplied_->find(address);
  }
  return supply == nullptr ? nullptr : supply->region;
}

// Blocks of one supply are freed in one loop, whose cache misses overlap. Where each is in another,
// this overlaps them.
void Store::prefetch_slabs(std::span<void* const> blocks) const {
  for (void* block : blocks) {
    const Supply* supply = supplied_->find(address_of(block));
    if (supply == nullptr) continue;
    const Slab& slab = Slab::of_detail(supply->region->detail(address_of(block)).get());
    __builtin_prefetch(&slab, 1);
    __builtin_prefetch(pointer_to(address_of(&slab) + kCacheLine), 1);
  }
}

void Store::put_back(std::span<void* const> blocks) {
  if (supplied_ != nullptr && blocks.size() > 1 && shard_.used_bytes() > tuning::kLeastColdHeap)
    prefetch_slabs(blocks);
  while (!blocks.empty()) {
    const uintptr_t first = address_of(blocks[0]);
    Supply* supply = supplied_ == nullptr ? nullptr : supplied_->find(first);
    Region* region = supplied_ == nullptr ? region_of(first) : supply ? supply->region : nullptr;
    // Where each block is in another supply, none is worth a look at its neighbours.
    const bool is_alone =
        supply != nullptr && blocks.size() > 1 && !region->contains(address_of(blocks[1]));
    const size_t spare_bytes = shard_.arena().spare_bytes();
    const size_t count =
        region == nullptr ? 0 : shard_.put_back(*region, is_alone ? blocks.first(1) : blocks);
    if (count == 0) die_of_bad_free(region, first);
    if (supply != nullptr && shard_.arena().spare_bytes() != spare_bytes) note_freed_in(*supply);
    blocks = blocks.subspan(count);
  }
}

void Store::note_freed_in(Supply& supply) {
  if (&supply == last_emptied_ || !supplied_->is_empty(supply)) return;
  last_emptied_ = &supply;
  supplied_->retire_used(shard_.arena(), last_emptied_, retired_);
}

void* Store::take_large(size_t size, size_t alignment, bool thorough) {
  if (size >= kImpossibleSize || alignment >= kImpossibleSize) return nullptr;
  const size_t bytes = run_bytes_for(size);
  if (supplied_ == nullptr) {
    return bytes > account_.room() ? nullptr
                                   : adopt_large(process::allocate_run(size, alignment), size);
  }
  const auto take_once = [&]() -> void* {
    const PlacedRun room = shard_.arena().take_run(Pages::covering(bytes), alignment, thorough);
    if (!room) return nullptr;
    LargeBlock{room.run}.label(*room.region);
    supplied_large_bytes_ += bytes;
    index(pointer_to(room.run.start));
    return pointer_to(room.run.start);
  };
  return take_supplied(
      bytes, alignment, [=] { return bytes; }, take_once);
}

void* Store::adopt_large(void* block, size_t size) {
  if (block == nullptr) return nullptr;
  if (const Guard guard(*this); pool_.make_room_for_large() && reserve(run_bytes_for(size))) {
    pool_.add_large(block, run_bytes_for(size));
    return block;
  }
  inspect::mode_layer().deallocate(block);
  return nullptr;
}

size_t Store::size_of_large(const void* block) {
  const std::lock_guard guard(lock_);
  if (supplied_ == nullptr)
    return pool_.counted_bytes_of(block) == 0 ? 0 : process::checked_size(block);
  const Supply* supply = supplied_->find(address_of(block));
  return supply == nullptr ? 0 : LargeBlock::at(*supply->region, address_of(block)).run.bytes;
}

void Store::free_large(void* block) {
  const uintptr_t address = address_of(block);
  if (supplied_ == nullptr) {
    {
      const Guard guard(*this);
      if (pool_.counted_bytes_of(block) == 0) die_of(Misuse::kWrongHeap, address);
      returned_bytes_ += pool_.counted_bytes_of(block);
      pool_.remove_large(block);
    }
    return inspect::mode_layer().deallocate(block);
  }
  const Guard guard(*this);
  Supply* supply = supplied_->find(address);
  if (supply == nullptr) die_of(Misuse::kWrongHeap, address);
  const LargeBlock large = LargeBlock::at(*supply->region, address);
  if (!large.run) die_of_bad_free(supply->region, address);
  large.unlabel(*supply->region);
  supplied_large_bytes_ -= large.run.bytes;
  shard_.arena().add_pages(*supply->region, large.run);
  note_freed_in(*supply);
}

void* Store::resize_large(void* block, size_t size, size_t alignment) {
  SYMALLOC_ASSERT(stays_run(size));
  if (size >= kImpossibleSize || alignment >= kImpossibleSize) return nullptr;
  return supplied_ == nullptr ? resize_in_pool(block, size, alignment)
                              : resize_supplied(block, size, alignment);
}

// The copy may be long, so the lock is not held for it.
void* Store::resize_in_pool(void* block, size_t size, size_t alignment) {
  const size_t bytes = run_bytes_for(size);
  size_t old_bytes = 0;
  const uintptr_t key = address_of(&old_bytes) + 1;  // No other thread has the same.
  {
    const Guard guard(*this);
    old_bytes = pool_.counted_bytes_of(block);
    if (!reserve(subtract_or_zero(bytes, old_bytes))) return nullptr;
    pool_.begin_resizing(block, std::max(bytes, old_bytes), key);
  }
  void* resized = inspect::mode_layer().reallocate(block, size, std::max(alignment, kUnstaggered));
  const Guard guard(*this);
  pool_.end_resizing(key);
  resized != nullptr ? pool_.add_large(resized, bytes) : pool_.add_large(block, old_bytes);
  return resized;
}

void* Store::resize_supplied(void* block, size_t size, size_t alignment) {
  const size_t bytes = run_bytes_for(size);
  LargeBlock old;
  {
    const Guard guard(*this);
    Region& region = *supplied_->find(address_of(block))->region;
    old = LargeBlock::at(region, address_of(block));
    const bool is_placed = is_aligned(old.run.start, alignment);
    if (is_placed && is_good_fit(old, bytes)) return block;
    const Run change{old.run.start + std::min(bytes, old.run.bytes),
                     std::max(bytes, old.run.bytes) - std::min(bytes, old.run.bytes)};
    const bool grows = bytes > old.run.bytes;
    if (is_placed &&
        (!grows || (reserve(change.bytes) && shard_.arena().take_exactly(region, change)))) {
      if (!grows) shard_.arena().add_pages(region, change);
      supplied_large_bytes_ += bytes - old.run.bytes;
      LargeBlock{{old.run.start, bytes}, false, old.is_creeping && grows}.label(region);
      return block;
    }
  }
  const bool is_creeping = is_creeping_step(old.run.bytes, size);
  const size_t ample = old.run.bytes + Budget::headroom_of(old.run.bytes, has_cap());
  void* moved = is_creeping && old.is_creeping ? take_large(ample, alignment, false) : nullptr;
  if (moved == nullptr) moved = take_large(size, alignment, false);
  if (moved == nullptr) return nullptr;
  Region& region = *region_of(address_of(moved));
  LargeBlock{LargeBlock::at(region, address_of(moved)).run, false, is_creeping}.label(region);
  std::memcpy(moved, block, std::min(size, old.run.bytes));
  free_large(block);
  return moved;
}

bool Store::trim() {
  shard_.drain_slabs();
  if (supplied_ != nullptr) {
    supplied_->retire_all(shard_.arena(), retired_);
    return retired_.front() != nullptr;
  }
  const size_t bytes = pool_.give_spare_pages(shard_.arena(), 0);
  returned_bytes_ += bytes;
  return bytes != 0;
}

void Store::reset() {
  expected_bytes_ = shard_.used_bytes();
  if (supplied_ == nullptr) {
    returned_bytes_ +=
        footprint() - outside_live_bytes_ - outside_metadata_bytes_ - pool_.table_bytes();
  }
  pool_.give_everything();
  new (&shard_) Shard(id());
  supplied_large_bytes_ = 0;
  last_emptied_ = nullptr;
  if (supplied_ != nullptr) supplied_->reset(shard_.arena());
}

void Store::close() {
  last_closed_kib = static_cast<uint16_t>(std::min<size_t>(shard_.used_bytes() / kKiB, UINT16_MAX));
  pool_.give_everything();
  if (charged_bytes_ != 0) account_.refund(charged_bytes_);
}

}  // namespace symalloc::user_heaps
