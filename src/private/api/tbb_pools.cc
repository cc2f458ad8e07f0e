// rml::pool_*, the binary interface under tbb::memory_pool and tbb::fixed_pool, over UserHeap.
#include <cstdint>
#include <new>

#include "src/private/api/c_rules.h"
#include "src/private/entry/calls.h"
#include "src/private/user_heaps/user_heap.h"

namespace rml {

using symalloc::entry::UserHeap;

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

// Opaque to those programs.
struct MemoryPool {
  UserHeap* blocks;
  intptr_t id;
  MemPoolPolicy policy;
};

namespace {

constexpr int kPolicyVersion = 1;

void* acquire(void* context, size_t& bytes) {
  const auto* pool = static_cast<const MemoryPool*>(context);
  return pool->policy.acquire(pool->id, bytes);
}

bool release(void* context, void* memory, size_t bytes) {
  const auto* pool = static_cast<const MemoryPool*>(context);
  return pool->policy.release(pool->id, memory, bytes) == 0;
}

}  // namespace

SYMALLOC_EXPORT MemPoolError pool_create_v1(intptr_t id, const MemPoolPolicy* policy,
                                            MemoryPool** result) {
  *result = nullptr;
  if (policy->acquire == nullptr || policy->version < kPolicyVersion) return kInvalidPolicy;
  if (policy->release == nullptr && policy->fixed == 0) return kInvalidPolicy;
  if (policy->version > kPolicyVersion || policy->reserved != 0) return kUnsupportedPolicy;

  void* storage = symalloc::entry::allocate(sizeof(MemoryPool));
  if (storage == nullptr) return kNoMemory;
  auto* pool = new (storage) MemoryPool{nullptr, id, *policy};
  pool->blocks = UserHeap::create({.acquire = acquire,
                                   .release = policy->release == nullptr ? nullptr : release,
                                   .context = pool,
                                   .granularity = policy->granularity,
                                   .fixed = policy->fixed != 0,
                                   .keep_all = policy->keep_all != 0});
  if (pool->blocks == nullptr) {
    symalloc::entry::deallocate(storage);
    return kNoMemory;
  }
  *result = pool;
  return kOk;
}

// The callers of this older form have a policy that ends after the granularity.
SYMALLOC_EXPORT MemoryPool* pool_create(intptr_t id, const MemPoolPolicy* old) {
  const MemPoolPolicy policy{old->acquire, old->release, old->granularity, kPolicyVersion, 0, 0, 0};
  MemoryPool* pool = nullptr;
  pool_create_v1(id, &policy, &pool);
  return pool;
}

SYMALLOC_EXPORT bool pool_destroy(MemoryPool* pool) {
  if (pool == nullptr) return false;
  const bool released = pool->blocks->destroy();
  symalloc::entry::deallocate(pool);
  return released;
}

SYMALLOC_EXPORT bool pool_reset(MemoryPool* pool) {
  if (pool == nullptr) return false;
  pool->blocks->reset();
  return true;
}

SYMALLOC_EXPORT void* pool_malloc(MemoryPool* pool, size_t size) {
  return pool == nullptr ? nullptr : pool->blocks->allocate(size);
}

SYMALLOC_EXPORT void* pool_aligned_malloc(MemoryPool* pool, size_t size, size_t alignment) {
  if (pool == nullptr || size == 0 || !symalloc::is_power_of_two(alignment)) return nullptr;
  return pool->blocks->allocate(size, alignment);
}

SYMALLOC_EXPORT void* pool_aligned_realloc(MemoryPool* pool, void* block, size_t size,
                                           size_t alignment) {
  if (pool == nullptr || !symalloc::is_power_of_two(alignment)) return nullptr;
  return symalloc::api::resize_in(*pool->blocks, block, size, alignment);
}

SYMALLOC_EXPORT void* pool_realloc(MemoryPool* pool, void* block, size_t size) {
  return pool_aligned_realloc(pool, block, size, 1);
}

SYMALLOC_EXPORT bool pool_free(MemoryPool* pool, void* block) {
  if (pool == nullptr || block == nullptr) return false;
  pool->blocks->deallocate(block);
  return true;
}

SYMALLOC_EXPORT size_t pool_msize(MemoryPool* pool, void* block) {
  if (pool != nullptr && block != nullptr) return pool->blocks->usable_size(block);
  errno = EINVAL;
  return 0;
}

SYMALLOC_EXPORT MemoryPool* pool_identify(void* block) {
  const UserHeap* owner = UserHeap::owner_of(block);
  return owner == nullptr ? nullptr : static_cast<MemoryPool*>(owner->context());
}

}  // namespace rml
