// Calls libtbbmalloc before main: 8 MiB from scalable_malloc, still live at exit, and a pool.
#include <oneapi/tbb/scalable_allocator.h>

#include <cstdlib>

namespace {

__attribute__((constructor)) void use_libtbbmalloc() {
  const rml::MemPoolPolicy policy(
      [](intptr_t /*id*/, size_t& bytes) { return scalable_malloc(bytes); },
      [](intptr_t /*id*/, void* memory, size_t /*bytes*/) {
        scalable_free(memory);
        return 0;
      });
  rml::MemoryPool* pool = nullptr;
  if (rml::pool_create_v1(0, &policy, &pool) != rml::POOL_OK ||
      rml::pool_identify(rml::pool_malloc(pool, 100)) != pool || !rml::pool_destroy(pool) ||
      scalable_malloc(size_t{8} << 20) == nullptr) {
    std::abort();
  }
}

}  // namespace
