#include "src/cache/thread_cache.h"

#include <algorithm>
#include <bit>

namespace symalloc {
namespace {

using Event = BlockStack::Event;

// A thread that has freed this much more than it allocated is giving memory back. Its stacks then
// shrink, since each block in them can pin a whole slab.
constexpr size_t kSheddingBytes = 2 * kMiB;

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

ThreadCache::Refill ThreadCache::refill(SizeClass size_class) {
  for (int tries = 1; !claim_heap(); ++tries) {
    if (tries == kClaimTries) return {nullptr, true};
  }
  if (flush_requested_.get() || refused_growths_ >= kRefusalsBeforeRestart) [[unlikely]]
    shrink_stacks();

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
  heap_.unclaim();
  net_freed_bytes_ = subtract_or_zero(net_freed_bytes_, 2 * count * block_size(size_class));
  return {block};
}

void ThreadCache::overflow(SizeClass size_class, void* block) {
  if (!claim_heap()) return heap_.send({&block, 1}, block_size(size_class));
  BlockStack& blocks = stack(size_class);
  const bool was_empty = blocks.note(Event::kRanFull) == Event::kRanEmpty;
  const bool should_grow = was_empty || blocks.capacity() < kSizeClasses[size_class].least_stack;
  if (!should_grow || !grow_stack(size_class)) {
    // While the program also allocates, keep the blocks that it freed last.
    const std::span<void*> all = blocks.blocks();
    const size_t kept = was_empty ? all.size() / 2 : 0;
    heap_.put_back(all.subspan(kept));
    blocks.assign(all.first(kept));
    net_freed_bytes_ += std::max<size_t>(all.size() - kept, 1) * block_size(size_class);
  }
  if (!blocks.try_push(block)) heap_.put_back({&block, 1});
  if (flush_requested_.get() || (net_freed_bytes_ > kSheddingBytes && grown_bytes_ != 0)) {
    shrink_stacks();
  }
  net_freed_bytes_ = std::min(net_freed_bytes_, kSheddingBytes);
  heap_.unclaim();
}

// A large heap can afford more: its classes swing further, and the stacks are a smaller share of
// it.
size_t ThreadCache::allowance() {
  const size_t base = host_.cache_allowance();
  return std::clamp(heap_.slab_bytes() / 4, base, 4 * base);
}

bool ThreadCache::grow_stack(SizeClass size_class) {
  const SizeClassInfo& info = kSizeClasses[size_class];
  const size_t capacity = stack(size_class).capacity();
  if (capacity == info.most_stack) return false;
  const size_t larger = std::max<size_t>({2 * capacity, info.least_stack, 1});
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

void ThreadCache::shrink_stacks() {
  const bool all = flush_requested_.get();
  if (all) flush_requested_.set(false);
  refused_growths_ = 0;
  for (SizeClass size_class = 1; size_class < kSizeClassCount; ++size_class) {
    if (all || grown_bytes(size_class, stack(size_class).capacity()) != 0)
      drop_stack(size_class, true);
  }
}

bool ThreadCache::flush() {
  bool had_blocks = outbox_count_ != 0;
  send_outbox();
  const bool is_claimed = claim_heap();
  for (SizeClass size_class = 1; size_class < kSizeClassCount; ++size_class) {
    had_blocks |= drop_stack(size_class, is_claimed);
  }
  if (is_claimed) heap_.unclaim();
  flush_requested_.set(false);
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
  std::array<HeapId, std::tuple_size_v<decltype(outbox_)>> homes;  // NOLINT(*-member-init)
  const size_t count = std::exchange(outbox_count_, 0);
  const size_t mean_size = outbox_bytes_.get() / std::max<size_t>(count, 1);
  outbox_bytes_.set(0);
  Region* region = nullptr;
  for (size_t i = 0; i < count; ++i) {
    const uintptr_t address = address_of(outbox_[i]);
    if (region == nullptr || !region->contains(address)) region = &host_.region_of(address);
    homes[i] = heap_of_tag(region->tag(address).get());
    if (homes[i] == 0) die_of_bad_free(outbox_[i]);
  }
  // Each pass sends the blocks of one heap, and closes up the rest in their order.
  for (size_t left = count; left != 0;) {
    decltype(outbox_) batch;  // NOLINT(*-member-init)
    const HeapId home = homes[0];
    size_t sent = 0;
    size_t others = 0;
    for (size_t i = 0; i < left; ++i) {
      const bool is_home = homes[i] == home;
      batch[sent] = outbox_[others] = outbox_[i];
      homes[others] = homes[i];
      sent += is_home ? 1 : 0;
      others += is_home ? 0 : 1;
    }
    left = others;
    host_.heap(home)->send({batch.data(), sent}, sent * mean_size, allocate_parcel(sent));
  }
}

}  // namespace symalloc
