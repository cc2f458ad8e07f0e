// A busy server whose main thread leaves first. Prints "exit" when the process ends in good order.
#include <pthread.h>

#include <cstdio>

#include "tests/api/blocks.h"

namespace {

void* serve(void* result) {
  for (int round = 0; round < 4; ++round) symalloc::test::burst(80 * symalloc::kMiB, 1000);
  return result;
}

}  // namespace

int main() {
  std::atexit([] { std::fputs("exit", stdout); });
  pthread_t thread{};
  if (pthread_create(&thread, nullptr, serve, nullptr) != 0) return 1;
  serve(nullptr);
  pthread_exit(nullptr);
}
