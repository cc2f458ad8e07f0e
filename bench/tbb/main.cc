#include <link.h>
#include <tbb/tbb_allocator.h>

#include <array>

#include "bench/tbb/workloads.h"
#include "bench/workloads/suite.h"
#include "bench/workloads/toolkit.h"

namespace symalloc::bench {
namespace {

constexpr auto kWorkloads = std::to_array<Workload>({
    {"tbb_pipeline", tbb_pipeline},
    {"tbb_hash_map", tbb_hash_map},
    {"tbb_containers", tbb_containers},
    {"scalable_containers", scalable_containers},
    {"scalable_calls", scalable_calls},
    {"small_pools", small_pools},
    {"large_pools", large_pools},
});

// libtbb would load oneTBB's own allocator beside a preloaded one that it cannot use, and the row
// would then measure the wrong allocator.
void require_one_scalable_allocator() {
  tbb::tbb_allocator<char>::allocator_type();  // Makes libtbb choose.
  size_t loaded = 0;
  dl_iterate_phdr(
      [](dl_phdr_info* library, size_t /*size*/, void* count) {
        const std::string_view path = library->dlpi_name;
        *static_cast<size_t*>(count) += path.ends_with("/libtbbmalloc.so.2") ? 1 : 0;
        return 0;
      },
      &loaded);
  if (loaded != 1) fail("libtbb does not use the preloaded libtbbmalloc");
}

}  // namespace
}  // namespace symalloc::bench

int main(int argc, char** argv) {
  symalloc::bench::require_one_scalable_allocator();
  return symalloc::bench::run_suite(symalloc::bench::kWorkloads, argc, argv);
}
