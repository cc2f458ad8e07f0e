// `workloads NAME [THREADS]` runs one workload and prints its checksum. `workloads --list` prints
// each name with the thread counts that the suite runs it at.
#include <array>
#include <cinttypes>
#include <cstdio>
#include <cstdlib>
#include <string_view>

#include "bench/workloads/workloads.h"

namespace symalloc::bench {
namespace {

constexpr size_t kMostThreads = 64;

struct Workload {
  const char* name;
  uint64_t (*run)(size_t threads);
  const char* thread_counts;
};

constexpr auto kWorkloads = std::to_array<Workload>({
    {"tiny_blocks", tiny_blocks, "1 2 16"},
    {"small_batches", small_batches, "1 2 16"},
    {"random_set", random_set, "1 2 16"},
    {"medium_sizes", medium_sizes, "1 2 16"},
    {"phases", phases, "1 2"},
    {"large_buffers", large_buffers, "1 2 16"},
    {"huge_blocks", huge_blocks, "1"},
    {"realloc_growth", realloc_growth, "1 2 16"},
    {"producer_consumer", producer_consumer, "2 16"},
    {"many_to_many", many_to_many, "16"},
    {"server", server, "1 2 16"},
    {"false_sharing_active", false_sharing_active, "2 16"},
    {"false_sharing_passive", false_sharing_passive, "2 16"},
    {"containers", containers, "1 2 16"},
    {"pointer_chase", pointer_chase, "1"},
});

}  // namespace
}  // namespace symalloc::bench

int main(int argc, char** argv) {
  using symalloc::bench::kMostThreads;
  using symalloc::bench::kWorkloads;
  const std::string_view name = argc > 1 ? argv[1] : "";
  const size_t threads = argc > 2 ? std::strtoul(argv[2], nullptr, 10) : 1;
  for (const auto& workload : kWorkloads) {
    if (name == "--list") std::printf("%s %s\n", workload.name, workload.thread_counts);
    if (name == workload.name && threads >= 1 && threads <= kMostThreads) {
      std::printf("%" PRIu64 "\n", workload.run(threads));
      return 0;
    }
  }
  if (name == "--list") return 0;
  std::fprintf(stderr, "usage: workloads --list | NAME [THREADS, 1 to %zu]\n", kMostThreads);
  return 2;
}
