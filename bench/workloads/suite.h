// The command line of a program of workloads. `NAME [THREADS]` runs one and prints its checksum.
// `--list` prints each name with the thread counts that the benchmark runs it at.
#pragma once

#include <cinttypes>
#include <cstdio>
#include <cstdlib>
#include <span>
#include <string_view>

namespace symalloc::bench {

struct Workload {
  const char* name;
  // Shares a fixed amount of work among the threads. Returns a checksum that depends on neither the
  // allocator nor the scheduler.
  uint64_t (*run)(size_t threads);
  const char* thread_counts;
};

inline int run_suite(std::span<const Workload> workloads, int argc, char** argv) {
  constexpr size_t kMostThreads = 256;
  const std::string_view name = argc > 1 ? argv[1] : "";
  const size_t threads = argc > 2 ? std::strtoul(argv[2], nullptr, 10) : 1;
  for (const Workload& workload : workloads) {
    if (name == "--list") std::printf("%s %s\n", workload.name, workload.thread_counts);
    if (name == workload.name && threads >= 1 && threads <= kMostThreads) {
      std::printf("%" PRIu64 "\n", workload.run(threads));
      return 0;
    }
  }
  if (name == "--list") return 0;
  std::fprintf(stderr, "usage: %s --list | NAME [THREADS, 1 to %zu]\n", argv[0], kMostThreads);
  return 2;
}

}  // namespace symalloc::bench
