// Calls for callgrind to count. bench/harness/instructions.py reads what each count_* function
// spent in the one function that it calls.
#include <valgrind/callgrind.h>

#include <cstdlib>
#include <new>

namespace {

constexpr size_t kSize = 64;
constexpr int kPairs = 10'000;

void* volatile block;

}  // namespace

// Each ends in a store, so that its call is no tail call.
extern "C" {
[[gnu::noinline]] void count_malloc() { block = std::malloc(kSize); }
[[gnu::noinline]] void count_new() { block = operator new(kSize); }
[[gnu::noinline]] void count_free() {
  std::free(block);
  block = nullptr;
}
[[gnu::noinline]] void count_delete() {
  operator delete(block, kSize);
  block = nullptr;
}
}

int main() {
  // As in a real program, the block has a neighbour: otherwise every free would empty a slab.
  void* neighbour = std::malloc(kSize);
  // The first round sets the allocator up, and is forgotten.
  for (int round = 0; round < 2; ++round) {
    CALLGRIND_ZERO_STATS;
    for (int pair = 0; pair < kPairs; ++pair) {
      count_malloc();
      count_free();
      count_new();
      count_delete();
    }
  }
  std::free(neighbour);
}
