#include "bench/contention/counter.h"

#include <array>
#include <atomic>
#include <bit>
#include <cinttypes>
#include <cstdio>
#include <cstdlib>

#include "bench/contention/baton.h"
#include "src/base/bits.h"

// This runs inside malloc, so it must not allocate. Every access is relaxed: the counts are read
// only at exit.
namespace symalloc::bench {
namespace {

constexpr auto kRelaxed = std::memory_order_relaxed;

struct Line {
  std::atomic<uintptr_t> number;  // The address over the line size; zero while the entry is free.
  std::atomic<uint32_t> last_writer;
  std::atomic<uint32_t> handovers;
  std::atomic<uint32_t> writes;
  std::atomic<uint32_t> atomics;
  std::atomic<uint64_t> atomic_writers;  // A bit for each thread, modulo 64.
  std::atomic<const void*> last_atomic;
};

struct alignas(kCacheLine) CallCount {
  std::atomic<uint64_t> calls;
};

constexpr size_t kLines = size_t{1} << 22;
std::array<Line, kLines> lines;
std::array<CallCount, 64> call_counts;
std::atomic<uint32_t> threads_seen;

thread_local uint32_t thread_number;
thread_local uint32_t depth;

uint32_t this_thread() {
  if (thread_number == 0) thread_number = threads_seen.fetch_add(1, kRelaxed) + 1;
  return thread_number;
}

// Open addressing, in groups that keep neighbouring lines together.
Line& line_of(const volatile void* address) {
  constexpr size_t kGroup = 64;
  const uintptr_t number = reinterpret_cast<uintptr_t>(address) / kCacheLine;
  const size_t group = (number / kGroup * 0x9e3779b97f4a7c15) >> 32;
  for (size_t probe = 0; probe < kLines / kGroup; ++probe) {
    Line& line = lines[((group + probe) * kGroup + number % kGroup) % kLines];
    uintptr_t found = line.number.load(kRelaxed);
    if (found == 0 && line.number.compare_exchange_strong(found, number, kRelaxed)) return line;
    if (found == number) return line;
  }
  std::fputs("the allocator wrote to more cache lines than can be counted\n", stderr);
  std::_Exit(1);
}

void record_write(Line& line) {
  line.writes.fetch_add(1, kRelaxed);
  if (line.last_writer.load(kRelaxed) == this_thread()) return;
  if (line.last_writer.exchange(this_thread(), kRelaxed) != 0)
    line.handovers.fetch_add(1, kRelaxed);
}

[[gnu::destructor]] void report() {
  uint64_t calls = 0;
  for (const CallCount& count : call_counts) calls += count.calls;

  uint64_t atomics = 0;
  uint64_t handovers = 0;
  uint64_t shared_writes = 0;
  const Line unused{};
  const Line* busiest = &unused;
  // Atomic operations that another thread's could collide with, if all had an equal share.
  const auto exposure = [](const Line& line) {
    const int writers = std::popcount(line.atomic_writers.load());
    return writers < 2 ? 0 : uint64_t{line.atomics} * (writers - 1);
  };
  for (const Line& line : lines) {
    atomics += line.atomics;
    handovers += line.handovers;
    if (line.handovers != 0) shared_writes += line.writes;
    if (exposure(line) > exposure(*busiest)) busiest = &line;
  }
  std::fprintf(stderr,
               R"({"calls": %)" PRIu64 R"(, "atomics": %)" PRIu64 R"(, "handovers": %)" PRIu64
               R"(, "shared_writes": %)" PRIu64
               R"(, "busiest_atomics": %u, "busiest_threads": %d, "busiest_code": %)" PRIuPTR "}\n",
               calls, atomics, handovers, shared_writes, busiest->atomics.load(),
               std::popcount(busiest->atomic_writers.load()), address_of(busiest->last_atomic));
}

}  // namespace

void count_entry() {
  if (depth++ != 0) return;
  wait_for_baton();
  call_counts[this_thread() % call_counts.size()].calls.fetch_add(1, kRelaxed);
}

void count_exit() { --depth; }

void count_write(const volatile void* address) { record_write(line_of(address)); }

void count_atomic(const volatile void* address, const void* code) {
  Line& line = line_of(address);
  record_write(line);
  shorten_turn();
  line.atomics.fetch_add(1, kRelaxed);
  line.atomic_writers.fetch_or(uint64_t{1} << this_thread() % 64, kRelaxed);
  line.last_atomic.store(code, kRelaxed);
}

}  // namespace symalloc::bench
