// The symmetric heap. Every call is collective, has the same outcome on all PEs, and completes this
// PE's earlier puts. `call` is what the PEs must agree on.
#pragma once

#include <cstddef>
#include <optional>

#include "src/symmetric/heap/arena.h"
#include "src/symmetric/heap/backing.h"
#include "src/symmetric/heap/range_allocator.h"
#include "src/symmetric/transport/group.h"
#include "symalloc/usage.h"

namespace symalloc::symmetric {

// Fortran's codes, which are also those of malloc_error.
enum class HeapError {
  kNone = 0,
  kBadLength = -1,
  kNoMemory = -2,
  kOutsideHeap = -3,
  kAlreadyFree = -4,
  kNotBlockStart = -5,
};

const char* describe(HeapError error);

// This PE's heap as it is now, or as it was when it ended. Any thread may ask at any time.
symalloc_usage heap_usage();

class Heap {
 public:
  // Bounds the sum of the sizes asked for, so neither padding nor fragmentation eats into it.
  struct Limit {
    size_t bytes = SIZE_MAX;
    const char* setting = nullptr;
  };

  struct Request {
    size_t size;  // Not 0.
    size_t alignment = 1;
    size_t granule = RangeAllocator::kGranule;  // The block shares no such unit with another.
    bool zeroed = false;
  };

  struct Result {
    void* block = nullptr;
    HeapError error = HeapError::kNone;
  };

  Heap(transport::Group& world, Arena& arena, size_t pes_on_host, Limit limit);
  Heap(const Heap&) = delete;
  Heap& operator=(const Heap&) = delete;
  ~Heap();

  // Has its barrier on exit.
  Result allocate(const transport::Call& call, const Request& request);
  // Has its barrier on entry.
  HeapError free(const char* routine, void* block);
  // Has a barrier on entry, and another on exit if the block moves.
  Result reallocate(const char* routine, void* block, size_t size);

 private:
  using Handle = RangeAllocator::Handle;

  std::optional<Handle> find(const void* block);
  HeapError why_not_found(const void* block) const;
  transport::Argument name_block(const void* block, bool found) const;
  void* address(Handle block) const { return pointer_to(arena_.base() + block->first); }

  // These act on this PE alone. `replaced` is the size of a block that is about to go.
  std::optional<Handle> place(const Request& request, size_t replaced);
  bool needs_only_records(const Request& request);
  bool is_within_limit(size_t added);
  bool back(const RangeAllocator::Change& change);
  void settle(const RangeAllocator::Change& freed);
  void cancel(const RangeAllocator::Change& freed);
  void publish();

  template <typename Attempt, typename Undo>
  bool try_everywhere(const transport::Call& call, size_t size, bool is_sure, Attempt attempt,
                      Undo undo);
  void report_shortage(const char* routine, size_t size, bool failed_here);

  transport::Group& world_;
  Arena& arena_;
  Limit limit_;
  RangeAllocator ranges_;
  Backing backing_;
  size_t returned_earlier_;  // By the heaps of earlier jobs in this process.
  size_t highest_top_ = 0;   // Bounds the heap, for telling a double free from a wild pointer.
  Shortage shortage_;
  bool reported_shortage_ = false;
};

}  // namespace symalloc::symmetric
