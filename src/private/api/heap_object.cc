// The symalloc_heap_* calls. A symalloc_heap is a UserHeap, over the process's memory or one
// buffer.
#include <symalloc/symalloc.h>

#include "src/private/api/c_rules.h"
#include "src/private/user_heaps/account.h"
#include "src/private/user_heaps/default_heap.h"
#include "src/private/user_heaps/user_heap.h"

namespace api = symalloc::api;
namespace user_heaps = symalloc::user_heaps;
using user_heaps::UserHeap;

namespace {

UserHeap& heap_of(const symalloc_heap* handle) {
  return *reinterpret_cast<UserHeap*>(const_cast<symalloc_heap*>(handle));
}

symalloc_heap* handle_of(UserHeap* heap) { return reinterpret_cast<symalloc_heap*>(heap); }

}  // namespace

extern "C" {

SYMALLOC_EXPORT symalloc_heap* symalloc_heap_create() { return handle_of(UserHeap::create()); }

SYMALLOC_EXPORT symalloc_heap* symalloc_heap_create_in(void* buffer, size_t size) {
  if (buffer == nullptr || size == 0) return api::fail(EINVAL);
  return handle_of(UserHeap::create({.buffer = {static_cast<char*>(buffer), size}, .fixed = true}));
}

SYMALLOC_EXPORT void symalloc_heap_destroy(symalloc_heap* heap) {
  if (heap == nullptr) return;
  if (user_heaps::default_heap() == &heap_of(heap)) user_heaps::set_default_heap(nullptr);
  heap_of(heap).destroy();
}

SYMALLOC_EXPORT void symalloc_heap_reset(symalloc_heap* heap) { heap_of(heap).reset(); }

SYMALLOC_EXPORT void* symalloc_heap_malloc(symalloc_heap* heap, size_t size) {
  return heap_of(heap).allocate(size);
}

SYMALLOC_EXPORT void* symalloc_heap_aligned_alloc(symalloc_heap* heap, size_t alignment,
                                                  size_t size) {
  if (!symalloc::is_power_of_two(alignment)) return api::fail(EINVAL);
  return heap_of(heap).allocate(size, alignment);
}

SYMALLOC_EXPORT void* symalloc_heap_realloc(symalloc_heap* heap, void* block, size_t size) {
  return api::resize_in(heap_of(heap), block, size, 1);
}

SYMALLOC_EXPORT void symalloc_heap_free(symalloc_heap* heap, void* block) {
  if (block != nullptr) heap_of(heap).deallocate(block);
}

SYMALLOC_EXPORT size_t symalloc_heap_usable_size(const symalloc_heap* heap, const void* block) {
  return block == nullptr ? 0 : heap_of(heap).usable_size(block);
}

SYMALLOC_EXPORT int symalloc_heap_set_name(symalloc_heap* heap, const char* name) {
  return heap_of(heap).set_name(name);
}

SYMALLOC_EXPORT const char* symalloc_heap_name(const symalloc_heap* heap) {
  return heap_of(heap).name();
}

SYMALLOC_EXPORT symalloc_usage symalloc_heap_usage(const symalloc_heap* heap) {
  return heap_of(heap).usage();
}

SYMALLOC_EXPORT int symalloc_heap_trim(symalloc_heap* heap) { return heap_of(heap).trim() ? 1 : 0; }

SYMALLOC_EXPORT void symalloc_heap_set_limit(symalloc_heap* heap, size_t bytes) {
  heap_of(heap).account().limit.set(bytes);
}

SYMALLOC_EXPORT int symalloc_heap_set_threshold(symalloc_heap* heap, size_t bytes, int descriptor) {
  user_heaps::Account& account = heap_of(heap).account();
  const int error = account.threshold.set(bytes, descriptor);
  account.note_use();
  return error;
}

SYMALLOC_EXPORT int symalloc_heap_is_over_threshold(const symalloc_heap* heap) {
  user_heaps::Account& account = heap_of(heap).account();
  return account.threshold.is_exceeded_by([&] { return account.bytes(); }) ? 1 : 0;
}

SYMALLOC_EXPORT symalloc_heap* symalloc_set_default_heap(symalloc_heap* heap) {
  UserHeap* previous = user_heaps::default_heap();
  user_heaps::set_default_heap(heap == nullptr ? nullptr : &heap_of(heap));
  return handle_of(previous);
}

}  // extern "C"
