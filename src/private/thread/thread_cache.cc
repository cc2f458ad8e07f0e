#include "src/private/thread/thread_cache.h"

#include <algorithm>
#include <bit>

#include "src/base/assertion.h"
#include "src/private/thread/validator.h"

namespace symalloc {
namespace {

using Event = BlockStack::Event;

// Shedding starts when frees are this far ahead, and then the outbox holds so many blocks, and the
// heap so many bytes of empty slabs.
constexpr size_t kSheddingBytes = 2 * kMiB;
constexpr size_t kSheddingBatch = 32;
constexpr size_t kSheddingShelf = 128 * kKiB;

// The stacks of small blocks may add this much to a heap's peak, or one part in so many.
constexpr size_t kStackBytesAtPeak = 256 * kKiB;
constexpr size_t kStackPartsAtPeak = 8;

// After so many refusals, the allowance is probably held by classes that are no longer in use.
constexpr size_t kRefusalsBeforeRestart = 1024;

// Whoever tends a heap is usually done within this many tries, some microseconds.
constexpr int kClaimTries = 256;

// Fewer blocks than this travel without a parcel.
constexpr size_t kLeastParcel = 4;

// All small arrays share a class, and so a page.
SizeClass array_class(size_t capacity) {
  return size_class_of(std::max<size_t>(capacity, 32) * sizeof(void*));
}

size_t grown_bytes(SizeClass size_class, size_t capacity) {
  return subtract_or_zero(capacity, kSizeClasses[size_class].least_stack) * block_size(size_class);
}

}  // namespace

bool ThreadCache::claim_heap() {
  if (!heap_.try_claim()) return false;
  heap_.wake_up();
  return true;
}

void ThreadCache::enable_fast_free() {
  has_fast_free_ = true;
  set_shedding(is_shedding_);
}

void ThreadCache::set_shedding(bool shedding) {
  is_shedding_ = shedding;
  if (!has_fast_free_) return;
  stack_blocks_of(shedding ? 0 : heap_.id());
  own_outbox().set_limit((shedding ? kSheddingBatch : Outbox::kCapacity) - 1);
}

void ThreadCache::free(void* block, uint32_t tag) {
  const SizeClass size_class = class_of_tag(tag);
  if (heap_of_tag(tag) == heap_.id() && !is_shedding_) {
    if (!stack(size_class).try_push(block)) overflow(size_class, block);
  } else if (!own_outbox().try_add(block, tag)) {
    own_outbox().add(block, tag);
    send_outbox();
  }
}

ThreadCache::Refill ThreadCache::refill(SizeClass size_class) {
  SYMALLOC_ASSERT(stack(size_class).blocks().empty());
  for (int tries = 1; !claim_heap(); ++tries) {
    if (tries == kClaimTries) return {nullptr, true};
  }
  if (flush_requested_.get() || refused_growths_ >= kRefusalsBeforeRestart) [[unlikely]]
    drop_stacks(true);

  if (is_shedding_) set_shedding(false);
  if (heap_.is_at_peak(size_class)) empty_heavy_stacks();

  BlockStack& blocks = stack(size_class);
  const Event previous = blocks.note(Event::kRanEmpty);
  const size_t batch = kSizeClasses[size_class].batch_stack;
  if (blocks.capacity() == 0 || previous == Event::kRanFull ||
      (previous == Event::kRanEmpty && blocks.capacity() < batch)) {
    grow_stack(size_class);
  }
  // While the program also frees, leave room for that.
  const size_t wanted = std::min(batch, blocks.capacity() / (previous == Event::kRanEmpty ? 1 : 2));
  void* block = nullptr;
  size_t count = 0;
  if (wanted <= 1) {
    count = heap_.take(size_class, &block, 1);
  } else {
    void** const first = blocks.array().last(wanted).data();
    count = heap_.take(size_class, first, wanted);
    blocks.assign({first, count});
    blocks.try_pop(block);
  }
  SYMALLOC_ASSERT((count == 0) == (block == nullptr));
  SYMALLOC_VALIDATE(validate_cache_now_and_then(*this));
  heap_.unclaim();
  if (block != nullptr && !near_tags().covers(address_of(block))) {
    own_near_tags().cover(host_.region_of(address_of(block)));
  }
  net_freed_bytes_ = subtract_or_zero(net_freed_bytes_, 2 * count * block_size(size_class));
  return {block};
}

// Blocks that wait in the stacks of other classes may be all that keeps a slab from being reused.
void ThreadCache::empty_heavy_stacks() {
  // Larger blocks fill a slab by twos and threes, so to empty theirs would keep the pool busy.
  constexpr SizeClass kLastClass = size_class_of(kKiB);
  size_t bytes = 0;
  for (SizeClass size_class = 1; size_class <= kLastClass; ++size_class) {
    bytes += stack(size_class).blocks().size() * block_size(size_class);
  }
  if (bytes <= std::max(kStackBytesAtPeak, heap_.slab_bytes() / kStackPartsAtPeak)) return;
  for (SizeClass size_class = 1; size_class <= kLastClass; ++size_class) {
    heap_.put_back(stack(size_class).blocks());
    stack(size_class).assign({});
  }
}

void ThreadCache::overflow(SizeClass size_class, void* block) {
  SYMALLOC_ASSERT(stack(size_class).blocks().size() == stack(size_class).capacity());
  if (!claim_heap()) return heap_.send({&block, 1}, block_size(size_class));
  BlockStack& blocks = stack(size_class);
  const bool was_empty = blocks.note(Event::kRanFull) == Event::kRanEmpty;
  const bool should_grow = was_empty || blocks.capacity() < kSizeClasses[size_class].least_stack;
  if (!should_grow || !grow_stack(size_class)) {
    // While the program also allocates, keep the blocks that it freed last.
    const std::span<void*> all = blocks.blocks();
    const size_t kept = was_empty ? all.size() / 2 : 0;
    const size_t scattered = heap_.put_back(all.subspan(kept));
    blocks.assign(all.first(kept));
    // Neighbours pin few slabs, so they are no reason to shed.
    if (2 * scattered >= all.size() - kept)
      net_freed_bytes_ += std::max<size_t>(scattered, 1) * block_size(size_class);
  }
  if (!blocks.try_push(block)) heap_.put_back({&block, 1});
  if (net_freed_bytes_ > kSheddingBytes) {
    set_shedding(true);
    // If one stray allocation ends it, it soon starts again.
    net_freed_bytes_ = kSheddingBytes - kSheddingBytes / 8;
  }
  if (is_shedding_ || flush_requested_.get()) drop_stacks(true);
  SYMALLOC_VALIDATE(validate_cache_now_and_then(*this));
  heap_.unclaim();
}

// A large heap can afford more: its classes swing further, and the stacks are a smaller share of
// it.
size_t ThreadCache::allowance() {
  const size_t base = host_.cache_allowance();
  return std::clamp(heap_.slab_bytes() / 4, 2 * base, 4 * base);
}

bool ThreadCache::grow_stack(SizeClass size_class) {
  const SizeClassInfo& info = kSizeClasses[size_class];
  const size_t capacity = stack(size_class).capacity();
  if (capacity == info.most_stack) return false;
  const size_t larger = std::max<size_t>({2 * capacity, info.least_stack, 1});
  SYMALLOC_ASSERT(larger <= info.most_stack);
  const size_t added = grown_bytes(size_class, larger) - grown_bytes(size_class, capacity);
  if (added != 0 && grown_bytes_ + added > allowance()) {
    ++refused_growths_;
    return false;
  }
  if (!resize_stack(size_class, larger)) return false;
  grown_bytes_ += added;
  return true;
}

bool ThreadCache::resize_stack(SizeClass size_class, size_t capacity) {
  BlockStack& blocks = stack(size_class);
  void* const old_array = blocks.array().data();
  const SizeClass old_class = array_class(blocks.capacity());
  if (old_array != nullptr && old_class == array_class(capacity)) {
    blocks.move_to({static_cast<void**>(old_array), capacity});
    return true;
  }
  void* array = nullptr;
  if (heap_.take(array_class(capacity), &array, 1) == 0) return false;
  array_blocks_[array_class(capacity)].increase(1);
  blocks.move_to({static_cast<void**>(array), capacity});
  if (old_array != nullptr) {
    array_blocks_[old_class].decrease(1);
    heap_.put_back({&old_array, 1});
  }
  return true;
}

// Frees a stack's blocks and its array. Returns whether it had any blocks.
bool ThreadCache::drop_stack(SizeClass size_class, bool is_claimed) {
  BlockStack& blocks = stack(size_class);
  void* const array = blocks.array().data();
  if (array == nullptr) return false;
  const std::span<void* const> contents = blocks.blocks();
  grown_bytes_ -= grown_bytes(size_class, blocks.capacity());
  array_blocks_[array_class(blocks.capacity())].decrease(1);
  blocks.assign({});
  blocks.move_to({});
  blocks.note(Event::kNone);
  for (const std::span<void* const> freed : {contents, {&array, 1}}) {
    if (is_claimed) {
      heap_.put_back(freed);
    } else if (!freed.empty()) {
      heap_.send(freed, 0);
    }
  }
  return !contents.empty();
}

bool ThreadCache::drop_stacks(bool is_claimed) {
  flush_requested_.set(false);
  refused_growths_ = 0;
  bool had_blocks = false;
  for (SizeClass size_class = 1; size_class < kSizeClassCount; ++size_class) {
    had_blocks |= drop_stack(size_class, is_claimed);
  }
  SYMALLOC_ASSERT(grown_bytes_ == 0);
  return had_blocks;
}

bool ThreadCache::flush() {
  bool had_blocks = !outbox().is_empty();
  send_outbox();
  const bool is_claimed = claim_heap();
  SYMALLOC_VALIDATE(is_claimed ? validate_cache(*this) : nullptr);
  had_blocks |= drop_stacks(is_claimed);
  if (is_claimed) heap_.unclaim();
  set_shedding(false);
  net_freed_bytes_ = 0;
  return had_blocks;
}

void* ThreadCache::allocate_parcel(size_t blocks) {
  if (blocks < kLeastParcel) return nullptr;
  const SizeClass size_class = size_class_of(std::bit_ceil(Inbox::parcel_bytes(blocks)));
  void* parcel = nullptr;
  return stack(size_class).try_pop(parcel) ? parcel : refill(size_class).block;
}

void ThreadCache::send_outbox() {
  own_outbox().empty([this](HeapId home, std::span<void* const> blocks, size_t bytes) {
    if (home == heap_.id() && claim_heap()) {
      heap_.put_back(blocks);
      if (is_shedding_ && heap_.empty_bytes() > kSheddingShelf) heap_.release_empty_slabs();
      SYMALLOC_VALIDATE(validate_cache_now_and_then(*this));
      heap_.unclaim();
    } else {
      host_.heap(home)->send(blocks, bytes, allocate_parcel(blocks.size()));
    }
  });
}

}  // namespace symalloc
