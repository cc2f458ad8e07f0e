#include <array>

#include "bench/workloads/suite.h"
#include "bench/workloads/workloads.h"

namespace symalloc::bench {
namespace {

constexpr auto kWorkloads = std::to_array<Workload>({
    {"tiny_blocks", tiny_blocks},
    {"small_batches", small_batches},
    {"random_set", random_set},
    {"medium_sizes", medium_sizes},
    {"partly_written", partly_written},
    {"barely_written", barely_written},
    {"phases", phases},
    {"large_buffers", large_buffers},
    {"huge_blocks", huge_blocks},
    {"realloc_growth", realloc_growth},
    {"page_appends", page_appends},
    {"producer_consumer", producer_consumer},
    {"many_to_many", many_to_many},
    {"server", server},
    {"false_sharing_active", false_sharing_active},
    {"false_sharing_passive", false_sharing_passive},
    {"containers", containers},
    {"pointer_chase", pointer_chase},
    {"arrays_in_step", arrays_in_step},
});

}  // namespace
}  // namespace symalloc::bench

int main(int argc, char** argv) {
  return symalloc::bench::run_suite(symalloc::bench::kWorkloads, argc, argv);
}
