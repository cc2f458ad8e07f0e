// Usage: scale_sweep [SIZE [ALIGNMENT]]
//
// For each size and alignment, prints the nanoseconds that a call takes in each step of
// tests/cost/steps.h: at the usual count of blocks, at ten times that, and their ratio. The worst
// ratio comes last. A benchmark: it asserts nothing about time. cost_test does, about instructions.
//
// Huge pages are off, so the only page faults in the times are the heap's own and realloc's.
#include <sys/mman.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <tbb/scalable_allocator.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <ctime>

#include "src/base/bits.h"
#include "src/private/entry/control.h"
#include "tests/cost/steps.h"

namespace symalloc::test {
namespace {

constexpr auto kSizes =
    std::to_array<size_t>({8, 64, 1'000, 4 * kKiB, 8 * kKiB, 20'000, 64 * kKiB, 100'000, 300'000,
                           kMiB, 2'500'000, 4 * kMiB, 8 * kMiB});
constexpr auto kAlignments =
    std::to_array<size_t>({1, 64, 4 * kKiB, 8 * kKiB, 64 * kKiB, kMiB, 4 * kMiB});

// At ten times the usual count. The steps take up to twice these bytes.
constexpr size_t kMostBlocks = 30'000;
constexpr size_t kMostBytes = 8 * kGiB;
// Of user time. A cell whose cost is quadratic could take minutes.
constexpr timeval kPatience = {.tv_sec = 1, .tv_usec = 0};

using Costs = std::array<double, kSteps>;  // Nanoseconds a call, or 0 if the step did not end.

Costs* reported;  // Shared with the child, which may be stopped at any time.
double started;

double cpu_nanoseconds() {
  timespec now{};
  clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
  return static_cast<double>(now.tv_sec * uint64_t{1'000'000'000} + now.tv_nsec);
}

constexpr Probe kStopwatch = {
    .start = [] { started = cpu_nanoseconds(); },
    .stop =
        [](Step step, size_t calls) {
          (*reported)[step] = (cpu_nanoseconds() - started) / static_cast<double>(calls);
        },
    .aligned_realloc = scalable_aligned_realloc,
    .usage = symalloc_private_usage,
};

Costs measure(Cell cell) {
  *reported = {};
  std::fflush(stdout);
  if (fork() == 0) {
    const itimerval limit = {.it_interval = {}, .it_value = kPatience};
    setitimer(ITIMER_VIRTUAL, &limit, nullptr);
    take_steps(cell, ~0U, &kStopwatch);
    _exit(0);
  }
  int status = 0;
  if (wait(&status) < 0 || (status != 0 && WTERMSIG(status) != SIGVTALRM)) {
    std::fprintf(stderr, "%zu blocks of %zu bytes, aligned to %zu: the child failed\n", cell.count,
                 cell.size, cell.alignment);
    std::exit(1);
  }
  return *reported;
}

class Table {
 public:
  Table() {
    std::printf("%8s %9s %6s", "size", "alignment", "blocks");
    for (const char* name : kStepNames) std::printf(" | %19s", name);
    std::printf("\n");
  }

  void add_row(Cell usual) {
    const Costs few = measure(usual);
    const Costs many = measure({usual.size, usual.alignment, 10 * usual.count});
    std::printf("%8zu %9zu %6zu", usual.size, usual.alignment, usual.count);
    for (size_t step = 0; step < kSteps; ++step) {
      if (few[step] == 0 || many[step] == 0) {
        std::printf(" | %19s", "cut short");
        ++rows_cut_short_;
        break;
      }
      const double ratio = many[step] / few[step];
      std::printf(" | %6.0f %7.0f %4.1f", few[step], many[step], ratio);
      if (ratio > worst_.ratio) worst_ = {ratio, kStepNames[step], usual};
    }
    std::printf("\n");
  }

  void print_worst() const {
    if (rows_cut_short_ != 0) std::printf("rows cut short: %zu\n", rows_cut_short_);
    std::printf("worst ratio: %.1f (%s, size %zu, alignment %zu)\n", worst_.ratio, worst_.step,
                worst_.cell.size, worst_.cell.alignment);
  }

 private:
  struct Worst {
    double ratio = 0;
    const char* step = "none";
    Cell cell{};
  };
  Worst worst_;
  size_t rows_cut_short_ = 0;
};

// 0 is every size, or every alignment.
int sweep(size_t only_size, size_t only_alignment) {
  void* shared =
      mmap(nullptr, sizeof(Costs), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  if (shared == MAP_FAILED) return 1;
  reported = static_cast<Costs*>(shared);
  entry::use_huge_pages(false);
  Table table;
  for (const size_t size : kSizes) {
    if (only_size != 0 && size != only_size) continue;
    for (const size_t alignment : kAlignments) {
      if (only_alignment != 0 && alignment != only_alignment) continue;
      const size_t most = std::min(kMostBlocks, kMostBytes / align_up(size, alignment));
      table.add_row({size, alignment, most / 10});
    }
  }
  table.print_worst();
  return 0;
}

}  // namespace
}  // namespace symalloc::test

int main(int argc, char** argv) {
  const auto argument = [&](int i) { return i < argc ? std::strtoull(argv[i], nullptr, 10) : 0; };
  return symalloc::test::sweep(argument(1), argument(2));
}
