// Usage: scale [PART_OF_A_ROW'S_NAME]
//
// Prints the cost of a call and the share of metadata at the usual block count, heap size and
// thread count, and at ten times each. A benchmark: it asserts nothing about time.
//
// The blocks are never written and huge pages are off, so the only page faults in the times are the
// heap's own. Metadata is what the heap reports, plus the page map for
// all that it has mapped.
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <barrier>
#include <cmath>
#include <cstdio>
#include <cstring>
#include <ctime>
#include <random>
#include <thread>
#include <vector>

#include "src/private/entry/calls.h"
#include "src/private/entry/control.h"
#include "tests/support/churn.h"

namespace symalloc::test {
namespace {

struct Row {
  const char* name;
  size_t threads;
  size_t blocks;  // For each thread.
  size_t least_size;
  size_t most_size;
};

constexpr std::array kRows = {
    Row{"2 million small blocks", 1, 2'000'000, 16, 256},
    Row{"20 million small blocks", 1, 20'000'000, 16, 256},
    Row{"1 GiB, 1 KiB to 1 MiB", 1, 7'000, kKiB, kMiB},
    Row{"10 GiB, 1 KiB to 1 MiB", 1, 70'000, kKiB, kMiB},
    Row{"200 threads", 200, 5'000, 16, 1024},
    Row{"2,000 threads", 2'000, 5'000, 16, 1024},
};

// Replacements in all, at least; and as many as there are blocks.
constexpr size_t kLeastReplacements = 1'000'000;

// The thread's own time, which leaves out waiting for a core.
uint64_t cpu_nanoseconds() {
  timespec now{};
  clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
  return now.tv_sec * uint64_t{1'000'000'000} + now.tv_nsec;
}

class Measurement {
 public:
  explicit Measurement(const Row& row)
      : row_(row),
        blocks_(row.threads * row.blocks),
        step_(static_cast<ptrdiff_t>(row.threads + 1)) {
    std::minstd_rand random;
    std::uniform_real_distribution<double> exponent(std::log(row.least_size),
                                                    std::log(row.most_size));
    for (size_t& size : sizes_) size = static_cast<size_t>(std::exp(exponent(random)));
  }

  void run() {
    std::vector<std::thread> threads;
    for (size_t i = 0; i < row_.threads; ++i) threads.emplace_back([this, i] { work(i); });
    for (int step = 0; step < 2; ++step) step_.arrive_and_wait();
    const entry::Usage usage = entry::usage();
    const auto metadata = static_cast<double>(usage.metadata + Region::bytes_for(usage.mapped) +
                                              Region::table_bytes_for(usage.mapped));
    const auto live = static_cast<double>(usage.live);
    step_.arrive_and_wait();
    for (std::thread& thread : threads) thread.join();

    const auto each = [](uint64_t total, size_t calls) {
      return static_cast<double>(total) / static_cast<double>(calls);
    };
    std::printf("%-24s %9.0f %8.1f %11.1f %8.1f %9.2f%%\n", row_.name, live / kMiB,
                each(fill_time_, blocks_.size()),
                each(replace_time_, replacements() * row_.threads),
                each(free_time_, blocks_.size()), 100 * metadata / live);
  }

 private:
  size_t replacements() const { return std::max(row_.blocks, kLeastReplacements / row_.threads); }

  void work(size_t thread) {
    void** const own = &blocks_[thread * row_.blocks];
    std::minstd_rand random(thread + 1);
    const auto allocate = [&] {
      return granted(entry::allocate(sizes_[random() % sizes_.size()]));
    };
    step_.arrive_and_wait();
    const uint64_t start = cpu_nanoseconds();
    for (size_t i = 0; i < row_.blocks; ++i) own[i] = allocate();
    const uint64_t filled = cpu_nanoseconds();
    for (size_t i = 0; i < replacements(); ++i) {
      void*& block = own[random() % row_.blocks];
      entry::deallocate(block);
      block = allocate();
    }
    fill_time_ += filled - start;
    replace_time_ += cpu_nanoseconds() - filled;
    for (int step = 0; step < 2; ++step) step_.arrive_and_wait();

    // The next thread's blocks, so that with several every free crosses threads.
    void** const next = &blocks_[(thread + 1) % row_.threads * row_.blocks];
    const uint64_t resumed = cpu_nanoseconds();
    for (size_t i = 0; i < row_.blocks; ++i) entry::deallocate(next[i]);
    free_time_ += cpu_nanoseconds() - resumed;
  }

  const Row& row_;
  std::vector<void*> blocks_;
  std::array<size_t, 4096> sizes_{};
  std::barrier<> step_;
  std::atomic<uint64_t> fill_time_ = 0;
  std::atomic<uint64_t> replace_time_ = 0;
  std::atomic<uint64_t> free_time_ = 0;
};

}  // namespace
}  // namespace symalloc::test

int main(int argc, char** argv) {
  symalloc::entry::use_huge_pages(false);
  std::printf("%-24s %9s %8s %11s %8s %10s\n", "", "live MiB", "fill ns", "replace ns", "free ns",
              "metadata");
  for (const symalloc::test::Row& row : symalloc::test::kRows) {
    if (argc > 1 && std::strstr(row.name, argv[1]) == nullptr) continue;
    std::fflush(stdout);
    if (fork() == 0) {
      symalloc::test::Measurement(row).run();
      return 0;
    }
    if (int status = 0; wait(&status) < 0 || status != 0) return 1;
  }
}
