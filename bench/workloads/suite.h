// The command line of a program of workloads. `NAME [THREADS [PARTS [LAPS]]]` runs one and prints
// its checksum. `--list` prints their names, which harness/suites.py must have too.
#pragma once

#include <cinttypes>
#include <cstdio>
#include <cstdlib>
#include <span>
#include <string_view>

namespace symalloc::bench {

// A fixed amount of work is cut into parts, and each thread does as much as one of those. Usually
// there are as many as threads. With fewer, many threads have more to do than start and end.
struct Crew {
  size_t threads;
  size_t parts;
  size_t laps;  // A workload that threads can share goes on for so many times its usual steps.

  size_t steps_of(size_t all) const { return all / parts * laps; }
};

struct Workload {
  const char* name;
  // Returns a checksum that depends on neither the allocator nor the scheduler.
  uint64_t (*run)(Crew crew);
};

inline int run_suite(std::span<const Workload> workloads, int argc, char** argv) {
  constexpr size_t kMostThreads = 1024;
  const std::string_view name = argc > 1 ? argv[1] : "";
  const auto number = [&](int index, size_t usual) {
    return index < argc ? std::strtoul(argv[index], nullptr, 10) : usual;
  };
  const size_t threads = number(2, 1);
  const size_t parts = number(3, threads);
  for (const Workload& workload : workloads) {
    if (name == "--list") std::puts(workload.name);
    if (name == workload.name && parts >= 1 && parts <= threads && threads <= kMostThreads) {
      std::printf("%" PRIu64 "\n", workload.run({threads, parts, number(4, 1)}));
      return 0;
    }
  }
  if (name == "--list") return 0;
  std::fprintf(stderr, "usage: %s --list | NAME [THREADS, 1 to %zu [PARTS, 1 to THREADS [LAPS]]]\n",
               argv[0], kMostThreads);
  return 2;
}

}  // namespace symalloc::bench
