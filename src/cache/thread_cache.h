#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <span>

#include "src/base/relaxed.h"
#include "src/cache/slab_heap.h"
#include "src/cache/slab_host.h"
#include "src/cache/thread_stacks.h"

namespace symalloc {

// What one thread keeps to itself: a stack of free blocks for each class, the heap that fills them,
// and an outbox of the blocks that it has freed for other heaps.
//
// Nobody else can empty these, so they stay small. A stack grows only when it runs empty, within
// the host's allowance, and all shrink once the thread frees much more than it allocates.
class ThreadCache : public ThreadStacks {
 public:
  ThreadCache(SlabHost& host, HeapId id) : heap_(host, id), host_(host) {}

  SlabHeap& heap() { return heap_; }

  struct Refill {
    void* block = nullptr;
    bool heap_is_busy = false;  // If not, a null block means that there is no memory.
  };
  // For a class whose stack is empty.
  Refill refill(SizeClass size_class);

  // Frees any small block.
  void free(void* block, uint32_t tag) {
    const SizeClass size_class = class_of_tag(tag);
    if (heap_of_tag(tag) == heap_.id()) {
      if (!stack(size_class).try_push(block)) overflow(size_class, block);
      return;
    }
    // Reusing it here would put two threads' blocks on one cache line.
    outbox_[outbox_count_++] = block;
    outbox_bytes_.increase(block_size(size_class));
    if (outbox_count_ == outbox_.size() || outbox_bytes_.get() > kOutboxBytes) send_outbox();
  }

  // Gives back every block. Returns whether there was any.
  bool flush();

  // For any thread.
  void request_flush() { flush_requested_.set(true); }
  size_t outbox_bytes() const { return outbox_bytes_.get(); }
  // The stacks' arrays, which are blocks of the heap.
  size_t array_blocks(SizeClass size_class) const {
    return size_class < array_blocks_.size() ? array_blocks_[size_class].get() : 0;
  }

 private:
  static constexpr size_t kOutboxBytes = 256 * kKiB;

  void overflow(SizeClass size_class, void* block);
  size_t allowance();
  bool grow_stack(SizeClass size_class);
  bool resize_stack(SizeClass size_class, size_t capacity);
  bool drop_stack(SizeClass size_class, bool is_claimed);
  void shrink_stacks();
  void send_outbox();
  void* allocate_parcel(size_t blocks);
  bool claim_heap();

  SlabHeap heap_;
  SlabHost& host_;
  size_t grown_bytes_ = 0;  // What the stacks can hold beyond their least.
  size_t net_freed_bytes_ = 0;
  size_t refused_growths_ = 0;
  Relaxed<bool> flush_requested_;
  std::array<Relaxed<uint8_t>, size_class_of(kMaxStackBlocks * sizeof(void*)) + 1> array_blocks_{};

  size_t outbox_count_ = 0;
  Relaxed<size_t> outbox_bytes_;
  std::array<void*, 126> outbox_{};  // With its header, a parcel of 1 KiB.
};

}  // namespace symalloc
