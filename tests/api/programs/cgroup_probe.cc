// Fills the heap's cache, takes memory from outside the heap until the two come to 240 MiB, and
// goes on with light work. Says what became of the cache.
#include <sys/mman.h>

#include <cstdio>

#include "tests/api/blocks.h"
#include "tests/api/observe.h"

int main() {
  using symalloc::kMiB;
  namespace test = symalloc::test;
  for (int round = 0; round < 4; ++round) test::burst(120 * kMiB, 1000);
  if (test::resident_bytes() < 110 * kMiB) {
    std::puts("never cached");
    return 1;
  }

  const size_t outside = 240 * kMiB - test::resident_bytes();
  if (mmap(nullptr, outside, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_POPULATE, -1,
           0) == MAP_FAILED) {
    std::puts("cannot map");
    return 1;
  }
  const bool released = test::within(std::chrono::seconds(3), [outside] {
    test::burst(4 * kMiB, 1000);
    return test::resident_bytes() < outside + 45 * kMiB;
  });
  std::puts(released ? "released" : "kept");
}
