// The symalloc_heap_* calls: a UserHeap over the private heap, or over one buffer.
#include <symalloc/symalloc.h>

#include <new>

#include "src/private/api/c_rules.h"
#include "src/private/entry/calls.h"
#include "src/private/user_heaps/user_heap.h"

namespace api = symalloc::api;
using symalloc::entry::UserHeap;
using symalloc::entry::UserMemory;

struct symalloc_heap {
  UserHeap* blocks;
  void* buffer;  // Null if the heap grows.
  size_t buffer_size;
};

namespace {

void* acquire(void* context, size_t& bytes) {
  const auto* heap = static_cast<const symalloc_heap*>(context);
  if (heap->buffer == nullptr) return symalloc::entry::allocate(bytes);
  bytes = heap->buffer_size;
  return heap->buffer;
}

bool release(void* /*context*/, void* memory, size_t /*bytes*/) {
  symalloc::entry::deallocate(memory);
  return true;
}

symalloc_heap* create(void* buffer, size_t buffer_size) {
  void* storage = symalloc::entry::allocate(sizeof(symalloc_heap));
  if (storage == nullptr) return nullptr;
  auto* heap = new (storage) symalloc_heap{nullptr, buffer, buffer_size};
  const bool fixed = buffer != nullptr;
  heap->blocks = UserHeap::create(UserMemory{.acquire = acquire,
                                             .release = fixed ? nullptr : release,
                                             .context = heap,
                                             .granularity = 0,
                                             .fixed = fixed,
                                             .keep_all = false});
  if (heap->blocks != nullptr) return heap;
  symalloc::entry::deallocate(storage);
  return api::fail(ENOMEM);
}

void* or_no_memory(void* block) { return block != nullptr ? block : api::fail(ENOMEM); }

}  // namespace

extern "C" {

SYMALLOC_EXPORT symalloc_heap* symalloc_heap_create() { return create(nullptr, 0); }

SYMALLOC_EXPORT symalloc_heap* symalloc_heap_create_in(void* buffer, size_t size) {
  if (buffer == nullptr || size == 0) return api::fail(EINVAL);
  return create(buffer, size);
}

SYMALLOC_EXPORT void symalloc_heap_destroy(symalloc_heap* heap) {
  if (heap == nullptr) return;
  heap->blocks->destroy();
  symalloc::entry::deallocate(heap);
}

SYMALLOC_EXPORT void symalloc_heap_reset(symalloc_heap* heap) { heap->blocks->reset(); }

SYMALLOC_EXPORT void* symalloc_heap_malloc(symalloc_heap* heap, size_t size) {
  return or_no_memory(heap->blocks->allocate(size));
}

SYMALLOC_EXPORT void* symalloc_heap_aligned_alloc(symalloc_heap* heap, size_t alignment,
                                                  size_t size) {
  if (!symalloc::is_power_of_two(alignment)) return api::fail(EINVAL);
  return or_no_memory(heap->blocks->allocate(size, alignment));
}

SYMALLOC_EXPORT void* symalloc_heap_realloc(symalloc_heap* heap, void* block, size_t size) {
  const bool frees = block != nullptr && size == 0;
  void* resized = api::resize_in(*heap->blocks, block, size, 1);
  return frees ? nullptr : or_no_memory(resized);
}

SYMALLOC_EXPORT void symalloc_heap_free(symalloc_heap* heap, void* block) {
  if (block != nullptr) heap->blocks->deallocate(block);
}

SYMALLOC_EXPORT size_t symalloc_heap_usable_size(const symalloc_heap* heap, const void* block) {
  return block == nullptr ? 0 : heap->blocks->usable_size(block);
}

}  // extern "C"
