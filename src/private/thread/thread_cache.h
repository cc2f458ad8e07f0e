#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <span>

#include "src/base/relaxed.h"
#include "src/private/blocks/slab_heap.h"
#include "src/private/blocks/slab_host.h"
#include "src/private/thread/thread_stacks.h"

namespace symalloc {

// What one thread keeps to itself: a stack of free blocks for each class, the heap that fills them,
// and an outbox of the blocks that it has freed for other heaps.
//
// Nobody else can empty these, so they stay small, and a stack grows only when it runs both empty
// and full. Each block in them can pin a whole slab, too. So a thread that frees, all over the
// heap, much more than it allocates starts "shedding": it drops its stacks, and frees everything
// through a short outbox.
class ThreadCache : public ThreadStacks {
 public:
  ThreadCache(SlabHost& host, HeapId id) : heap_(host, id), host_(host) {}

  SlabHeap& heap() { return heap_; }

  struct Refill {
    void* block = nullptr;
    bool heap_is_busy = false;  // If not, a null block means that there is no memory.
  };
  Refill refill(SizeClass size_class);

  // Frees any small block.
  void free(void* block, uint32_t tag);

  void enable_fast_free();

  // Gives back every block. Returns whether there was any.
  bool flush();

  // For any thread.
  void request_flush() { flush_requested_.set(true); }
  size_t outbox_bytes() const { return outbox().bytes(); }
  // The stacks' arrays, which are blocks of the heap.
  size_t array_blocks(SizeClass size_class) const {
    return size_class < array_blocks_.size() ? array_blocks_[size_class].get() : 0;
  }

 private:
  void empty_heavy_stacks();
  void overflow(SizeClass size_class, void* block);
  size_t allowance();
  bool grow_stack(SizeClass size_class);
  bool resize_stack(SizeClass size_class, size_t capacity);
  bool drop_stack(SizeClass size_class, bool is_claimed);
  bool drop_stacks(bool is_claimed);
  void set_shedding(bool shedding);
  void send_outbox();
  void* allocate_parcel(size_t blocks);
  bool claim_heap();

  SlabHeap heap_;
  SlabHost& host_;
  size_t grown_bytes_ = 0;  // What the stacks can hold beyond their least.
  size_t net_freed_bytes_ = 0;
  size_t refused_growths_ = 0;
  bool has_fast_free_ = false;
  bool is_shedding_ = false;
  Relaxed<bool> flush_requested_;
  std::array<Relaxed<uint8_t>, size_class_of(kMaxStackBlocks * sizeof(void*)) + 1> array_blocks_{};
};

}  // namespace symalloc
