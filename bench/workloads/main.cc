#include <array>

#include "bench/workloads/suite.h"
#include "bench/workloads/workloads.h"

namespace symalloc::bench {
namespace {

constexpr auto kWorkloads = std::to_array<Workload>({
    {"tiny_blocks", tiny_blocks, "1 2 16"},
    {"small_batches", small_batches, "1 2 16"},
    {"random_set", random_set, "1 2 16"},
    {"medium_sizes", medium_sizes, "1 2 16"},
    {"partly_written", partly_written, "1 2 16"},
    {"barely_written", barely_written, "1 2"},
    {"phases", phases, "1 2"},
    {"large_buffers", large_buffers, "1 2 16"},
    {"huge_blocks", huge_blocks, "1"},
    {"realloc_growth", realloc_growth, "1 2 16"},
    {"page_appends", page_appends, "1"},
    {"producer_consumer", producer_consumer, "2 16"},
    {"many_to_many", many_to_many, "16"},
    {"server", server, "1 2 16"},
    {"false_sharing_active", false_sharing_active, "2 16"},
    {"false_sharing_passive", false_sharing_passive, "2 16"},
    {"containers", containers, "1 2 16"},
    {"pointer_chase", pointer_chase, "1"},
    {"arrays_in_step", arrays_in_step, "1"},
});

}  // namespace
}  // namespace symalloc::bench

int main(int argc, char** argv) {
  return symalloc::bench::run_suite(symalloc::bench::kWorkloads, argc, argv);
}
