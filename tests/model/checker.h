// Runs the allocator's real code under every interleaving of a few threads, up to a number of
// preemptions. tools/check-model compiles that code with -fsanitize=thread and links it against
// this checker in place of ThreadSanitizer, so every access to memory arrives here.
//
// A scenario fails on a broken expectation, a crash, a thread that cannot finish while the others
// stand still, or plain accesses that the atomics' memory orders leave unordered. Atomics
// themselves always return the latest value: the executions are sequentially consistent.
#pragma once

#include <cstddef>
#include <functional>
#include <new>
#include <vector>

namespace symalloc::model {

// Zeroes, like all that the code gets from mmap. Only such memory is watched, and restored between
// executions, so a scenario keeps all of its state there.
void* allocate_shared(size_t bytes, size_t alignment);

template <typename T>
T& make_shared_state() {
  return *new (allocate_shared(sizeof(T), alignof(T))) T;
}

void expect(bool condition, const char* otherwise);

inline constexpr size_t kMaxThreads = 3;
using Action = std::function<void()>;

// Starts each execution from the present state, and calls `check` once its threads have ended. On
// a failure, prints the schedule and ends the process.
void explore(int preemptions, const std::vector<Action>& threads, const Action& check);

// A global of this type gives a scenario its name on the command line.
struct Scenario {
  Scenario(const char* name, void (*run)());
};

}  // namespace symalloc::model
