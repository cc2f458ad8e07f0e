// rml::pool_*, the binary interface under tbb::memory_pool and tbb::fixed_pool, over UserHeap.
#include <cstdint>

#include "src/private/api/c_rules.h"
#include "src/private/user_heaps/user_heap.h"

namespace rml {

using symalloc::user_heaps::UserHeap;

// The names and layouts of these two are fixed by the programs that were built against oneTBB.
struct MemPoolPolicy {
  void* (*acquire)(intptr_t id, size_t& bytes);
  int (*release)(intptr_t id, void* memory, size_t bytes);  // 0 on success.
  size_t granularity;
  int version;
  unsigned fixed : 1;
  unsigned keep_all : 1;
  unsigned reserved : 30;
};
enum MemPoolError { kOk, kInvalidPolicy, kUnsupportedPolicy, kNoMemory };

// Opaque to those programs. It is a UserHeap.
class MemoryPool;

namespace {

constexpr int kPolicyVersion = 1;

UserHeap& heap_of(MemoryPool* pool) { return *reinterpret_cast<UserHeap*>(pool); }
MemoryPool* pool_of(UserHeap* heap) { return reinterpret_cast<MemoryPool*>(heap); }

}  // namespace

SYMALLOC_EXPORT MemPoolError pool_create_v1(intptr_t id, const MemPoolPolicy* policy,
                                            MemoryPool** result) {
  *result = nullptr;
  if (policy->acquire == nullptr || policy->version < kPolicyVersion) return kInvalidPolicy;
  if (policy->release == nullptr && policy->fixed == 0) return kInvalidPolicy;
  if (policy->version > kPolicyVersion || policy->reserved != 0) return kUnsupportedPolicy;

  *result = pool_of(UserHeap::create({.acquire = policy->acquire,
                                      .release = policy->release,
                                      .id = id,
                                      .granularity = policy->granularity,
                                      .fixed = policy->fixed != 0,
                                      .keep_all = policy->keep_all != 0}));
  return *result != nullptr ? kOk : kNoMemory;
}

// The callers of this older form have a policy that ends after the granularity.
SYMALLOC_EXPORT MemoryPool* pool_create(intptr_t id, const MemPoolPolicy* old) {
  const MemPoolPolicy policy{old->acquire, old->release, old->granularity, kPolicyVersion, 0, 0, 0};
  MemoryPool* pool = nullptr;
  pool_create_v1(id, &policy, &pool);
  return pool;
}

SYMALLOC_EXPORT bool pool_destroy(MemoryPool* pool) {
  return pool != nullptr && heap_of(pool).destroy();
}

SYMALLOC_EXPORT bool pool_reset(MemoryPool* pool) {
  if (pool == nullptr) return false;
  heap_of(pool).reset();
  return true;
}

SYMALLOC_EXPORT void* pool_malloc(MemoryPool* pool, size_t size) {
  return pool == nullptr ? nullptr : heap_of(pool).allocate(size);
}

SYMALLOC_EXPORT void* pool_aligned_malloc(MemoryPool* pool, size_t size, size_t alignment) {
  if (pool == nullptr || size == 0 || !symalloc::is_power_of_two(alignment)) return nullptr;
  return heap_of(pool).allocate(size, alignment);
}

SYMALLOC_EXPORT void* pool_aligned_realloc(MemoryPool* pool, void* block, size_t size,
                                           size_t alignment) {
  if (pool == nullptr || !symalloc::is_power_of_two(alignment)) return nullptr;
  return symalloc::api::resize_in(heap_of(pool), block, size, alignment);
}

SYMALLOC_EXPORT void* pool_realloc(MemoryPool* pool, void* block, size_t size) {
  return pool_aligned_realloc(pool, block, size, 1);
}

SYMALLOC_EXPORT bool pool_free(MemoryPool* pool, void* block) {
  if (pool == nullptr || block == nullptr) return false;
  heap_of(pool).deallocate(block);
  return true;
}

SYMALLOC_EXPORT size_t pool_msize(MemoryPool* pool, void* block) {
  if (pool != nullptr && block != nullptr) return heap_of(pool).usable_size(block);
  errno = EINVAL;
  return 0;
}

SYMALLOC_EXPORT MemoryPool* pool_identify(void* block) {
  return pool_of(UserHeap::supplied_with(block));
}

}  // namespace rml
