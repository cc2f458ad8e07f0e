// Usage: model [SCENARIO]
//
// Without a name, lists them.
#include "tests/model/checker.h"

#include <sys/mman.h>
#include <ucontext.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <csignal>
#include <cstdint>
#include <cstdio>
#include <cstring>
#include <map>
#include <string>

#include "src/base/bits.h"
#include "tests/model/execution.h"

extern "C" {
decltype(mmap) __real_mmap;
decltype(memmove) __real_memmove;
}

namespace symalloc::model {
namespace {

constexpr size_t kNoThread = kMaxThreads;
constexpr size_t kMostOperations = 100'000;

// Shared memory, and how to undo an execution's writes to it.

uintptr_t space = 0;
size_t top_used = 0;

struct Saved {
  void* address;
  size_t bytes;
  uint64_t value;
};
std::vector<Saved> undo_log;
bool is_exploring = false;

bool is_shared(const void* address) {
  return is_exploring && address_of(address) - space < kSpaceBytes;
}

void save(const void* address, size_t bytes) {
  for (size_t offset = 0; offset < bytes; offset += sizeof(uint64_t)) {
    Saved& saved = undo_log.emplace_back(Saved{pointer_to(address_of(address) + offset),
                                               std::min(bytes - offset, sizeof(uint64_t)), 0});
    __real_memmove(&saved.value, saved.address, saved.bytes);
  }
}

void undo_writes() {
  for (; !undo_log.empty(); undo_log.pop_back()) {
    __real_memmove(undo_log.back().address, &undo_log.back().value, undo_log.back().bytes);
  }
}

// The schedule. Threads are coroutines, and an execution is the list of choices among them.

using Clock = std::array<uint32_t, kMaxThreads>;

struct Thread {
  ucontext_t context;
  Clock clock;  // How far into each thread this one has been ordered after.
  bool is_live;
  std::array<char, 256 * kKiB> stack;
};
std::array<Thread, kMaxThreads> threads;
const std::vector<Action>* bodies = nullptr;
ucontext_t explorer;
size_t current = kNoThread;

struct Choice {
  size_t taken;
  size_t options;
};
std::vector<Choice> choices;
size_t choices_made = 0;
int preemptions_left = 0;
size_t operations = 0;
uint64_t execution = 0;

struct Switch {
  size_t to;
  const void* preempted_at;
};
std::vector<Switch> switches;

[[noreturn]] void fail(const char* reason) {
  std::printf("FAILED in execution %lu: %s\n", execution, reason);
  for (const Switch& each : switches) {
    if (each.preempted_at != nullptr) std::printf("    until %p\n", each.preempted_at);
    std::printf("  thread %zu runs\n", each.to);
  }
  std::fflush(stdout);
  _exit(1);
}

// Repeats the last execution's choices for as long as there are any, and then takes the first.
size_t choose(size_t options) {
  if (options == 1) return 0;
  if (choices_made == choices.size()) choices.push_back({0, options});
  expect(choices[choices_made].options == options, "the scenario is not deterministic");
  return choices[choices_made++].taken;
}

// Depth first. False when every schedule has been tried.
bool advance_choices() {
  while (!choices.empty() && ++choices.back().taken == choices.back().options) choices.pop_back();
  return !choices.empty();
}

// `code` is null if no thread is running, so that any may start at no cost.
void schedule(ucontext_t& from, const void* code) {
  std::array<size_t, kMaxThreads> options{current};
  size_t count = code != nullptr ? 1 : 0;
  for (size_t thread = 0; thread < kMaxThreads; ++thread) {
    if (threads[thread].is_live && thread != current) options[count++] = thread;
  }
  const size_t next = count == 0 ? kNoThread : options[choose(count)];
  if (next == current) return;
  preemptions_left -= code != nullptr ? 1 : 0;
  current = next;
  if (next != kNoThread) switches.push_back({next, code});
  swapcontext(&from, next == kNoThread ? &explorer : &threads[next].context);
}

void run_thread() {
  (*bodies)[current]();
  threads[current].is_live = false;
  schedule(threads[current].context, nullptr);
}

// What is known of each address that an access has started at.

struct Location {
  const void* address;
  // Over all executions. Only an atomic that one thread writes and another uses is worth a
  // preemption; finding a new one starts the search again.
  uint8_t users;
  bool is_written;
  bool is_contended;
  // In this one.
  uint64_t execution;
  Clock writes;
  Clock reads;
  Clock released;
};
std::array<Location, 1 << 16> locations;
size_t location_count = 0;
bool has_new_contention = false;

Location& location_of(const void* address) {
  size_t slot = address_of(address) * 0x9e3779b97f4a7c15 >> 48;
  while (locations[slot].address != address && locations[slot].address != nullptr) {
    slot = (slot + 1) % locations.size();
  }
  Location& location = locations[slot];
  if (location.address == nullptr) {
    expect(++location_count < locations.size() / 2, "the scenario touches too many addresses");
    location.address = address;
  }
  if (location.execution != execution) {
    location.execution = execution;
    location.writes = location.reads = location.released = {};
  }
  return location;
}

void join(Clock& clock, const Clock& other) {
  for (size_t i = 0; i < kMaxThreads; ++i) clock[i] = std::max(clock[i], other[i]);
}

void execute(int preemptions, const Action& check) {
  ++execution;
  choices_made = operations = 0;
  preemptions_left = preemptions;
  switches.clear();
  for (size_t i = 0; i < bodies->size(); ++i) {
    Thread& thread = threads[i];
    thread.context.uc_stack = {
        .ss_sp = thread.stack.data(), .ss_flags = 0, .ss_size = thread.stack.size()};
    makecontext(&thread.context, run_thread, 0);
    thread.clock = {};
    thread.clock[i] = 1;
    thread.is_live = true;
  }
  const size_t used = top_used;
  schedule(explorer, nullptr);
  check();
  undo_writes();
  top_used = used;
}

std::map<std::string, void (*)()>& scenarios() {
  static std::map<std::string, void (*)()> all;
  return all;
}

}  // namespace

void on_plain_access(const void* address, size_t bytes, bool is_write) {
  if (!is_shared(address) || bytes == 0) return;
  if (is_write) save(address, bytes);
  if (current == kNoThread) return;
  Location& location = location_of(address);
  const Clock& clock = threads[current].clock;
  for (size_t other = 0; other < kMaxThreads; ++other) {
    expect(location.writes[other] <= clock[other] &&
               (!is_write || location.reads[other] <= clock[other]),
           "a data race");
  }
  (is_write ? location.writes : location.reads)[current] = clock[current];
}

void before_atomic(const void* address, size_t bytes, bool may_write, const void* code) {
  if (!is_shared(address)) return;
  if (current != kNoThread) {
    expect(++operations < kMostOperations, "a thread waits for another");
    Location& location = location_of(address);
    location.users |= 1 << current;
    location.is_written |= may_write;
    if (!location.is_contended && location.is_written && !is_power_of_two(location.users)) {
      location.is_contended = has_new_contention = true;
    }
    if (location.is_contended && preemptions_left > 0) schedule(threads[current].context, code);
  }
  if (may_write) save(address, bytes);
}

void after_atomic(const void* address, Effect effect, int memory_order) {
  if (!is_shared(address) || current == kNoThread) return;
  Location& location = location_of(address);
  Clock& clock = threads[current].clock;
  const bool acquires = memory_order != __ATOMIC_RELAXED && memory_order != __ATOMIC_RELEASE;
  if (effect != Effect::kStore && acquires) join(clock, location.released);
  // A plain store ends a release sequence, which a read-modify-write continues.
  if (effect == Effect::kStore) location.released = {};
  if (effect != Effect::kLoad && memory_order >= __ATOMIC_RELEASE) {
    join(location.released, clock);
    ++clock[current];
  }
}

uintptr_t space_start() {
  if (space == 0) {
    void* memory = __real_mmap(nullptr, kSpaceBytes + kRegionSize, PROT_READ | PROT_WRITE,
                               MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    expect(memory != MAP_FAILED, "no address space");
    space = align_up(address_of(memory), kRegionSize);  // So that every run has the same regions.
  }
  return space;
}

void* allocate_shared(size_t bytes, size_t alignment) {
  const size_t start = align_up(top_used, alignment);
  top_used = start + bytes;
  expect(top_used <= kRegionSize, "shared memory is used up");
  return pointer_to(space_start() + kSpaceBytes - kRegionSize + start);
}

void expect(bool condition, const char* otherwise) {
  if (!condition) fail(otherwise);
}

void explore(int preemptions, const std::vector<Action>& thread_bodies, const Action& check) {
  expect(thread_bodies.size() <= kMaxThreads, "too many threads");
  bodies = &thread_bodies;
  for (Thread& thread : threads) getcontext(&thread.context);
  is_exploring = true;
  uint64_t schedules = 0;
  // The fewest preemptions first, for the simplest failure.
  for (int bound = 0; bound <= preemptions; bound += has_new_contention ? 0 : 1) {
    has_new_contention = false;
    choices.clear();
    schedules = 0;
    do {
      execute(bound, check);
      ++schedules;
    } while (!has_new_contention && advance_choices());
  }
  is_exploring = false;
  std::printf("%lu schedules of %zu threads, with up to %d preemptions\n", schedules,
              bodies->size(), preemptions);
}

Scenario::Scenario(const char* name, void (*run)()) { scenarios()[name] = run; }

}  // namespace symalloc::model

int main(int argc, char** argv) {
  using namespace symalloc::model;
  if (argc == 1) {
    for (const auto& scenario : scenarios()) std::puts(scenario.first.c_str());
    return 0;
  }
  if (argc != 2 || !scenarios().contains(argv[1])) {
    std::fputs("usage: model [SCENARIO]; without a name, it lists them\n", stderr);
    return 2;
  }
  std::signal(SIGSEGV, [](int) { fail("a crash"); });
  std::signal(SIGABRT, [](int) { fail("an abort, as by an assertion"); });
  scenarios()[argv[1]]();
}
