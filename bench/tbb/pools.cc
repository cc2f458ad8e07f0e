// A pool for each request, dropped whole. On an allocator without pools, a request does what its
// program then has to: it frees each block.
#include <tbb/scalable_allocator.h>

#include "bench/tbb/workloads.h"
#include "bench/workloads/toolkit.h"

// What tbb::memory_pool calls. They are weak, since only some allocators have them.
namespace rml {
[[gnu::weak]] MemPoolError pool_create_v1(intptr_t id, const MemPoolPolicy* policy,
                                          MemoryPool** pool);
[[gnu::weak]] void* pool_malloc(MemoryPool* pool, size_t size);
[[gnu::weak]] bool pool_destroy(MemoryPool* pool);
}  // namespace rml

namespace symalloc::bench {
namespace {

// As tbb::memory_pool<tbb::scalable_allocator<char>> makes it.
rml::MemoryPool* make_pool() {
  if (rml::pool_create_v1 == nullptr) return nullptr;
  const rml::MemPoolPolicy policy(
      [](intptr_t /*id*/, size_t& bytes) { return scalable_malloc(bytes); },
      [](intptr_t /*id*/, void* memory, size_t /*bytes*/) {
        scalable_free(memory);
        return 0;
      },
      sizeof(char));
  rml::MemoryPool* pool = nullptr;
  if (rml::pool_create_v1(0, &policy, &pool) != rml::POOL_OK) fail("cannot make a pool");
  return pool;
}

uint64_t serve_requests(Crew crew, size_t requests, size_t blocks_each) {
  return in_threads(crew.threads, [&](size_t thread) {
    Random random(thread);
    std::vector<Block*> blocks(blocks_each);
    uint64_t sum = 0;
    for (size_t request = 0; request < requests / crew.parts; ++request) {
      rml::MemoryPool* pool = make_pool();
      for (Block*& block : blocks) {
        const size_t size = random.skewed(16, 512);
        block = Block::in(pool ? rml::pool_malloc(pool, size) : scalable_malloc(size), size);
      }
      for (Block* block : blocks) {
        sum += block->verified_size();
        if (pool == nullptr) scalable_free(block);
      }
      if (pool != nullptr && !rml::pool_destroy(pool)) fail("cannot destroy a pool");
    }
    return sum;
  });
}

}  // namespace

uint64_t small_pools(Crew crew) { return serve_requests(crew, 50'000, 10); }
uint64_t large_pools(Crew crew) { return serve_requests(crew, 300, 10'000); }

}  // namespace symalloc::bench
