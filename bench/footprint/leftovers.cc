// Costs in memory that a peak does not show. Each of these workloads prints bytes, not a checksum.
#include <malloc.h>

#include <algorithm>
#include <array>
#include <fstream>
#include <string>
#include <utility>

#include "bench/workloads/suite.h"
#include "bench/workloads/toolkit.h"

namespace symalloc::bench {
namespace {

// From a line such as "VmData:   1234 kB".
size_t bytes_in(const char* file, const std::string& field) {
  std::ifstream lines(file);
  for (std::string line; std::getline(lines, line);) {
    if (line.starts_with(field + ":")) return std::stoul(line.substr(field.size() + 1)) * kKiB;
  }
  fail("the kernel does not report that figure");
}

size_t own(const std::string& field) { return bytes_in("/proc/self/status", field); }

size_t anonymous_memory_of_machine() {
  return bytes_in("/proc/meminfo", "Active(anon)") + bytes_in("/proc/meminfo", "Inactive(anon)");
}

std::vector<Block*> burst(size_t bytes, size_t block_size) {
  std::vector<Block*> blocks(bytes / block_size);
  for (Block*& block : blocks) block = Block::make(block_size);
  return blocks;
}

// A huge page that is released in part leaves the process's figures, but stays allocated. Others
// may free memory meanwhile, so the process's own figure is the floor.
uint64_t kept_after_trim(Crew /*crew*/) {
  const size_t others = anonymous_memory_of_machine() - own("RssAnon");
  std::vector<Block*> blocks = burst(400 * kMiB, 300 * kKiB);
  for (size_t i = 0; i < blocks.size(); ++i) {
    if (i % 10 != 0) Block::release(std::exchange(blocks[i], nullptr));
  }
  malloc_trim(0);
  const size_t kept =
      std::max(subtract_or_zero(anonymous_memory_of_machine(), others), own("RssAnon"));
  Block::release_all(blocks);
  return kept;
}

// What counts against strict overcommit, and decides whether fork succeeds.
uint64_t mapped_after_burst(Crew /*crew*/) {
  Block::release_all(burst(300 * kMiB, kMiB));
  return own("VmData");
}

// What counts against `ulimit -v`, while one buffer grows and other blocks appear beside it.
uint64_t address_space_for_growth(Crew /*crew*/) {
  std::vector<Block*> beside;
  Block* buffer = Block::make(kMiB);
  while (buffer->size() < 200 * kMiB) {
    buffer = Block::grow(buffer, buffer->size() + buffer->size() / 4);
    beside.push_back(Block::make(256 * kKiB));
  }
  Block::release(buffer);
  Block::release_all(beside);
  return own("VmPeak");
}

constexpr auto kWorkloads = std::to_array<Workload>({
    {"kept_after_trim", kept_after_trim},
    {"mapped_after_burst", mapped_after_burst},
    {"address_space_for_growth", address_space_for_growth},
});

}  // namespace
}  // namespace symalloc::bench

int main(int argc, char** argv) {
  return symalloc::bench::run_suite(symalloc::bench::kWorkloads, argc, argv);
}
