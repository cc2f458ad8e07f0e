#include "src/private/thread/thread_cache.h"

#include <algorithm>
#include <bit>

#include "src/base/assertion.h"
#include "src/private/blocks/misuse.h"
#include "src/private/thread/validator.h"
#include "src/private/tuning.h"

namespace symalloc {
namespace {

using Event = BlockStack::Event;

size_t leased_bytes(SizeClass size_class, size_t capacity) {
  return subtract_or_zero(capacity, kSizeClasses[size_class].first_stack) * block_size(size_class);
}

}  // namespace

bool ThreadCache::suits_arena(size_t bytes) const {
  const size_t threads = home_.table().threads.get();
  const Budget& budget = home_.pool().budget();
  return threads >= tuning::kManyThreads &&
         bytes <= budget.spare_allowed(threads, 0, !home_.pool().has_set_bounds()) &&
         !budget.must_see(bytes) && !home_.pool().strips(Pages::covering(bytes));
}

bool ThreadCache::claim_shard() {
  if (!home_.try_claim()) return false;
  home_.wake_up();
  return true;
}

// Every slow call ends here, with the chores that only this thread can do.
void ThreadCache::unclaim_shard() {
  // A block in a stack would keep its page from leaving a draining slab.
  for (uint64_t classes = home_.take_draining_classes(); classes != 0; classes &= classes - 1) {
    shorten_stack(static_cast<SizeClass>(std::countr_zero(classes)), 0);
  }
  if (flush_requested_.get()) [[unlikely]]
    drop_stacks(true);
  if (refusals_ >= tuning::kRefusalsBeforeHalving) [[unlikely]]
    halve_stacks();
  SYMALLOC_VALIDATE(validate_cache_now_and_then(*this));
  home_.unclaim();
}

void ThreadCache::free(void* block, uint32_t tag) {
  const SizeClass size_class = class_of_tag(tag);
  if (classes_borrowed(tag) != 0) retag(block, tag = make_tag(shard_of_tag(tag), size_class));
  const size_t size = size_of_tagged_block(home_.pool().page_map(), block, tag);
  const uintptr_t address = address_of(block);
  if (size == 0) die_of_bad_free(home_.pool().page_map(), block);
  if (tag == make_tag(home_.id(), size_class)) {
    if (stack(size_class).has_on_top(block)) die_of(Misuse::kDoubleFree, address);
    if (!stack(size_class).try_push(block)) overflow(size_class, block);
    return;
  }
  if (block == outbox().newest()) die_of(Misuse::kDoubleFree, address);
  if (own_outbox().try_add(block, tag, size)) return;
  // A small block stays behind, where a second free of it shows.
  if (is_small(size_class)) {
    send_outbox();
    if (own_outbox().try_add(block, tag, size)) return;
  }
  own_outbox().add(block, tag, size);
  send_outbox();
}

// A block from the stack of a slightly larger class, or null. With a block or two in each stack,
// most misses would else cut one from the arena, and most frees would merge one.
void* ThreadCache::borrow(SizeClass medium_class) {
  SizeClass reach = refusals_ != 0 ? tuning::kClassesBorrowedFrom : 0;
  // A class that borrowed from the start would never get a stack of its own.
  if (home_.pool().address_space().evidence().is_sparse() && stack(medium_class).capacity() != 0)
    reach = tuning::kSparseClassesBorrowedFrom;
  const SizeClass last = std::min(medium_class + reach, kSizeClassCount - 1);
  void* block = nullptr;
  for (SizeClass lender = medium_class + 1; lender <= last; ++lender) {
    if (!stack(lender).try_pop(block)) continue;
    retag(block, borrowed_tag(make_tag(home_.id(), lender), medium_class));
    break;
  }
  return block;
}

// It needs no claim: while a medium block is out, its arena leaves that tag alone.
void ThreadCache::retag(void* medium_block, uint32_t tag) {
  const uintptr_t address = address_of(medium_block);
  Region::Tag& own = home_.pool().page_map().region_holding(address).tag(address);
  borrowed_bytes_.increase(bytes_borrowed(tag) - bytes_borrowed(own.get()));
  own.set(tag);
}

ThreadCache::Refill ThreadCache::refill(SizeClass size_class, size_t alignment) {
  if (!is_small(size_class) && alignment <= kGranule) {
    if (void* block = borrow(size_class)) return {block};
  }
  home_.pool().release_unused();
  for (int tries = 1; !claim_shard(); ++tries) {
    if (tries == tuning::kClaimTries) return {nullptr, true};
  }
  BlockStack& blocks = stack(size_class);
  const Event previous = blocks.note(Event::kRanEmpty);
  void* block = nullptr;
  size_t wanted = 1;
  if (is_small(size_class)) {
    SYMALLOC_ASSERT(blocks.blocks().empty());
    if (home_.contents().is_short_of_pages(size_class)) empty_heavy_stacks();
    const size_t batch = kSizeClasses[size_class].batch_stack;
    if (previous == Event::kRanFull || blocks.capacity() < batch) grow_stack(size_class, true);
    // While the program also frees, leave room for that.
    wanted = std::min(batch, blocks.capacity() / (previous == Event::kRanEmpty ? 1 : 2));
  } else if (sparse_growths_ < tuning::kMostSparseGrowths) {
    ++sparse_growths_;
  }
  if (wanted <= 1) {
    home_.take(size_class, &block, 1, alignment);
  } else {
    void** const first = blocks.array().last(wanted).data();
    blocks.assign({first, home_.take(size_class, first, wanted, alignment)});
    blocks.try_pop(block);
  }
  unclaim_shard();
  if (block != nullptr && !(near_tags().covers(address_of(block)) && near_tags().is_whole())) {
    own_near_tags().cover(home_.pool().page_map().region_holding(address_of(block)));
  }
  return {block};
}

// In a small shard, they may be all that keeps the slabs of other classes from being reused.
void ThreadCache::empty_heavy_stacks() {
  const size_t heavy =
      tuning::kHeavyStacks + home_.contents().used_bytes() / tuning::kHeldPerHeavyStacks;
  if (leased_bytes_ < heavy) return;
  // What medium stacks have leased is no reason to empty the others, time after time.
  size_t leased = 0;
  for (SizeClass size_class = 1; size_class < kFirstMediumClass; ++size_class)
    leased += leased_bytes(size_class, stack(size_class).capacity());
  if (leased < heavy) return;
  for (SizeClass size_class = 1; size_class < kFirstMediumClass; ++size_class)
    shorten_stack(size_class, 0);
}

// Keeps the blocks that were freed last.
void ThreadCache::shorten_stack(SizeClass size_class, size_t most) {
  const std::span<void*> all = stack(size_class).blocks();
  if (all.size() <= most) return;
  home_.put_back(all.subspan(most));
  stack(size_class).assign(all.first(most));
}

void ThreadCache::overflow(SizeClass size_class, void* block) {
  BlockStack& blocks = stack(size_class);
  SYMALLOC_ASSERT(blocks.is_full());
  home_.pool().release_unused();
  if (!claim_shard()) return home_.send({&block, 1}, block_size(size_class));
  const bool has_turned = blocks.note(Event::kRanFull) == Event::kRanEmpty;
  const bool is_sparse = home_.pool().address_space().evidence().is_sparse();
  bool has_grown = false;
  if (!is_small(size_class) && is_sparse && sparse_growths_ != 0) {
    has_grown = grow_stack(size_class, false);
    if (has_grown) --sparse_growths_;
  } else if (has_turned || blocks.capacity() < kSizeClasses[size_class].first_stack) {
    has_grown = grow_stack(size_class, true);
  }
  // While the program also allocates, some blocks stay for that.
  if (!has_grown && is_small(size_class))
    shorten_stack(size_class, has_turned ? blocks.capacity() / 2 : 0);
  // The shard rejects a block that is not out, which a stack would hand to the program.
  Region& region = home_.pool().page_map().region_holding(address_of(block));
  if (blocks.is_full() || !home_.contents().has_out(region, address_of(block)) ||
      !blocks.try_push(block))
    home_.put_back(region, block);
  // The lease shrinks with the shard, and as threads multiply.
  if (blocks.misses() % tuning::kMissesBetweenLeaseChecks == 0 && leased_bytes_ > lease())
    halve_stacks();
  unclaim_shard();
}

size_t ThreadCache::lease() const {
  const Shard& shard = home_.contents();
  const bool is_sparse = home_.pool().address_space().evidence().is_sparse();
  return home_.pool().budget().lease(home_.table().threads_or_one(), shard.used_bytes(),
                                     is_sparse ? shard.arena().block_bytes() : 0, leased_bytes_);
}

void ThreadCache::note_capacity(SizeClass size_class, size_t capacity) {
  const size_t before = leased_bytes_;
  leased_bytes_ +=
      leased_bytes(size_class, capacity) - leased_bytes(size_class, stack(size_class).capacity());
  if (leased_bytes_ != before) home_.pool().budget().note_leased(before, leased_bytes_);
}

bool ThreadCache::grow_stack(SizeClass size_class, bool must_be_earned) {
  const SizeClassInfo& info = kSizeClasses[size_class];
  const BlockStack& blocks = stack(size_class);
  if (blocks.capacity() == info.most_stack) return false;
  const size_t larger = std::max<size_t>({2 * blocks.capacity(), info.first_stack, 1});
  SYMALLOC_ASSERT(larger <= info.most_stack);
  const size_t added =
      leased_bytes(size_class, larger) - leased_bytes(size_class, blocks.capacity());
  const size_t per_miss = info.size <= tuning::kLargestDenseSize ? tuning::kDenseStackBytesPerMiss
                                                                 : tuning::kStackBytesPerMiss;
  if (must_be_earned && blocks.misses() * per_miss < added) return false;
  if (added != 0 && leased_bytes_ + added > lease()) {
    ++refusals_;
    return false;
  }
  return resize_stack(size_class, larger);
}

// Those that are still in use soon earn the rest again.
void ThreadCache::halve_stacks() {
  refusals_ = 0;
  for (SizeClass size_class = 1; size_class < kSizeClassCount; ++size_class) {
    BlockStack& blocks = stack(size_class);
    if (blocks.capacity() <= kSizeClasses[size_class].first_stack) continue;
    shorten_stack(size_class, blocks.capacity() / 2);
    if (blocks.capacity() == 1 || !resize_stack(size_class, blocks.capacity() / 2)) {
      drop_stack(size_class, true);
    }
  }
}

bool ThreadCache::resize_stack(SizeClass size_class, size_t capacity) {
  BlockStack& blocks = stack(size_class);
  void* const old_array = blocks.array().data();
  const SizeClass old_class = array_class(blocks.capacity());
  void* array = old_array;
  const bool must_move = old_array == nullptr || old_class != array_class(capacity);
  // Aligned, so that it is no lodger.
  if (must_move && home_.take(array_class(capacity), &array, 1, kCacheLine) == 0) return false;
  note_capacity(size_class, capacity);
  blocks.move_to({static_cast<void**>(array), capacity});
  if (must_move) array_blocks_[array_class(capacity)].increase(1);
  if (must_move && old_array != nullptr) {
    array_blocks_[old_class].decrease(1);
    home_.put_back({&old_array, 1});
  }
  return true;
}

// Frees a stack's blocks and its array. Returns whether it had any blocks.
bool ThreadCache::drop_stack(SizeClass size_class, bool is_claimed) {
  BlockStack& blocks = stack(size_class);
  void* const array = blocks.array().data();
  if (array == nullptr) return false;
  const std::span<void* const> contents = blocks.blocks();
  note_capacity(size_class, 0);
  array_blocks_[array_class(blocks.capacity())].decrease(1);
  blocks.assign({});
  blocks.move_to({});
  for (const std::span<void* const> freed : {contents, {&array, 1}}) {
    if (is_claimed) {
      home_.put_back(freed);
    } else if (!freed.empty()) {
      home_.send(freed, 0);
    }
  }
  return !contents.empty();
}

bool ThreadCache::drop_stacks(bool is_claimed) {
  flush_requested_.set(false);
  refusals_ = 0;
  bool had_blocks = false;
  for (SizeClass size_class = 1; size_class < kSizeClassCount; ++size_class) {
    had_blocks |= drop_stack(size_class, is_claimed);
  }
  SYMALLOC_ASSERT(leased_bytes_ == 0);
  return had_blocks;
}

bool ThreadCache::flush() {
  bool had_blocks = !outbox().is_empty();
  send_outbox();
  const bool is_claimed = claim_shard();
  SYMALLOC_VALIDATE(is_claimed ? validate_cache(*this) : nullptr);
  had_blocks |= drop_stacks(is_claimed);
  if (is_claimed) home_.unclaim();
  return had_blocks;
}

void* ThreadCache::allocate_parcel(size_t blocks) {
  if (blocks < tuning::kLeastParcel) return nullptr;
  const SizeClass size_class = size_class_of(std::bit_ceil(Inbox::parcel_bytes(blocks)));
  void* parcel = nullptr;
  return stack(size_class).try_pop(parcel) ? parcel : refill(size_class).block;
}

void ThreadCache::send_outbox() {
  const auto send = [this](ShardId id, std::span<void* const> blocks, size_t bytes) {
    if (id == home_.id() && claim_shard()) {
      home_.put_back(blocks);
      unclaim_shard();
    } else {
      home_.table().at(id)->send(blocks, bytes, allocate_parcel(blocks.size()));
    }
  };
  own_outbox().empty(home_.pool().page_map(), send, near_tags());
}

}  // namespace symalloc
