// A layer in front of the debugging modes', from the first time that any thread has a default heap.
// What it passes on stays a tail call, so that they see who calls.
#include "src/private/user_heaps/default_heap.h"

#include <cerrno>

#include "src/inspect/layer.h"
#include "src/inspect/traces.h"
#include "src/private/user_heaps/counted_block.h"
#include "src/private/user_heaps/locks.h"

namespace symalloc::user_heaps {
namespace {

using inspect::mode_layer;

SYMALLOC_THREAD_LOCAL UserHeap* this_threads_heap = nullptr;

bool is_counting() { return this_threads_heap != nullptr && !Lock::is_any_held_here(); }

bool counts_for(const void* caller) {
  return is_counting() && !inspect::traces::needs_to_see(caller);
}

template <typename Allocate>
void* or_no_memory(Allocate allocate_once) {
  const int saved_errno = errno;
  void* block = allocate_once();
  if (block == nullptr && is_counting() && CountedBlock::make_room_in(*this_threads_heap))
    block = allocate_once();
  errno = block == nullptr ? ENOMEM : saved_errno;
  return block;
}

SYMALLOC_NOINLINE void* allocate_counted(size_t size, size_t alignment, Contents contents,
                                         const void* caller) {
  return or_no_memory([=] {
    return CountedBlock::make(this_threads_heap->account(), size, alignment, contents, caller);
  });
}

void* allocate(size_t size) {
  if (!counts_for(__builtin_return_address(0))) return mode_layer().allocate(size);
  return allocate_counted(size, kUsualAlignment, Contents::kAny, __builtin_return_address(0));
}

void* allocate_aligned(size_t size, size_t alignment, Contents contents) {
  if (!counts_for(__builtin_return_address(0)))
    return mode_layer().allocate_aligned(size, alignment, contents);
  return allocate_counted(size, alignment, contents, __builtin_return_address(0));
}

SYMALLOC_NOINLINE bool free_if_counted(void* block, inspect::Statement statement) {
  const CountedBlock counted(block);
  if (counted) counted.free(statement);
  return static_cast<bool>(counted);
}

void deallocate(void* block) {
  if (!free_if_counted(block, {})) mode_layer().deallocate(block);
}

void deallocate_stated(void* block, inspect::Statement statement) {
  if (!free_if_counted(block, statement)) mode_layer().deallocate_stated(block, statement);
}

SYMALLOC_NOINLINE void* reallocate_counted(void* block, size_t size, size_t alignment,
                                           const void* caller) {
  return or_no_memory([=] { return CountedBlock(block).resize(size, alignment, caller); });
}

SYMALLOC_NOINLINE size_t counted_size(const void* address) {
  const CountedBlock counted(address);
  return counted ? counted.usable_size() : 0;
}

void* reallocate(void* block, size_t size, size_t alignment) {
  if (counted_size(block) == 0) return mode_layer().reallocate(block, size, alignment);
  return reallocate_counted(block, size, alignment, __builtin_return_address(0));
}

size_t usable_size(const void* block) {
  const size_t size = counted_size(block);
  return size != 0 ? size : mode_layer().usable_size(block);
}

size_t checked_size(const void* address) {
  const size_t size = counted_size(address);
  return size != 0 ? size : mode_layer().checked_size(address);
}

constexpr inspect::Layer kLayer = {allocate,   allocate_aligned, deallocate,  deallocate_stated,
                                   reallocate, usable_size,      checked_size};

}  // namespace

UserHeap* default_heap() { return this_threads_heap; }

void set_default_heap(UserHeap* heap) {
  if (heap != nullptr) inspect::put_in_front(kLayer);
  this_threads_heap = heap;
  process::divert_this_thread(heap != nullptr);
}

}  // namespace symalloc::user_heaps
