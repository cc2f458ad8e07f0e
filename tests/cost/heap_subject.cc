// For callgrind: each measured part ends in a dump that is labelled "NAME/SCALE CALLS". Every part
// runs at a scale of 1 and of 10.
#include <symalloc/symalloc.h>
#include <valgrind/callgrind.h>

#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <string>
#include <vector>

// As oneTBB's header has them.
namespace rml {
class MemoryPool;
struct MemPoolPolicy {
  void* (*acquire)(intptr_t id, size_t& bytes);
  int (*release)(intptr_t id, void* memory, size_t bytes);
  size_t granularity;
};
MemoryPool* pool_create(intptr_t id, const MemPoolPolicy* policy);
void* pool_aligned_malloc(MemoryPool* pool, size_t size, size_t alignment);
bool pool_free(MemoryPool* pool, void* block);
MemoryPool* pool_identify(void* block);
}  // namespace rml

namespace {

void require(bool holds) {
  if (!holds) std::abort();
}

template <typename Work>
void count(const std::string& name, size_t scale, size_t calls, Work work) {
  const std::string label = name + "/" + std::to_string(scale) + " " + std::to_string(calls);
  CALLGRIND_ZERO_STATS;
  work();
  CALLGRIND_DUMP_STATS_AT(label.c_str());
}

rml::MemoryPool* make_pool() {
  const rml::MemPoolPolicy policy{[](intptr_t, size_t& bytes) { return std::malloc(bytes); },
                                  [](intptr_t, void* memory, size_t) {
                                    std::free(memory);
                                    return 0;
                                  },
                                  0};
  return rml::pool_create(0, &policy);
}

void identify(size_t scale) {
  std::vector<std::pair<rml::MemoryPool*, void*>> pools(30 * scale);
  for (auto& [pool, block] : pools) block = rml::pool_aligned_malloc(pool = make_pool(), 64, 8);
  count("identify", scale, pools.size(), [&] {
    for (const auto& [pool, block] : pools) require(rml::pool_identify(block) == pool);
  });
}

void fill_and_empty(const char* name, size_t scale, size_t blocks, size_t size, size_t alignment) {
  rml::MemoryPool* pool = make_pool();
  std::vector<void*> all(blocks * scale);
  count(name, scale, all.size(), [&] {
    for (void*& block : all) block = rml::pool_aligned_malloc(pool, size, alignment);
    for (size_t index = 0; index < all.size(); ++index)
      require(rml::pool_free(pool, all[index * 7919 % all.size()]));
  });
}

void name_each(size_t scale) {
  std::vector<symalloc_heap*> heaps(300 * scale);
  count("name", scale, heaps.size(), [&] {
    for (size_t index = 0; index < heaps.size(); ++index) {
      heaps[index] = symalloc_heap_create();
      require(symalloc_heap_set_name(heaps[index], std::to_string(index).c_str()) == 0);
    }
  });
}

// The same pages, with ten times the blocks in them.
void end_whole(size_t scale) {
  constexpr size_t kBytes = 4 << 20;
  symalloc_heap* heap = symalloc_heap_create();
  const auto fill = [&] {
    for (size_t bytes = 0; bytes < kBytes; bytes += 640 / scale)
      require(symalloc_heap_malloc(heap, 640 / scale) != nullptr);
  };
  fill();
  count("reset", scale, 1, [&] { symalloc_heap_reset(heap); });
  fill();
  count("destroy", scale, 1, [&] { symalloc_heap_destroy(heap); });
}

}  // namespace

int main() {
  std::puts("symalloc");
  for (const size_t scale : {1, 10}) {
    identify(scale);
    fill_and_empty("small", scale, 10'000, 100, 8);
    fill_and_empty("large", scale, 300, 50'000, 8);
    fill_and_empty("aligned", scale, 300, 100, 16 << 10);
    end_whole(scale);
    name_each(scale);
  }
}
