// Counts its threads at the start of main and on both sides of a fork, before it allocates
// anything.
#include <sys/wait.h>
#include <unistd.h>

#include <cstdio>

#include "tests/api/observe.h"

int main() {
  using symalloc::test::thread_count;
  const size_t in_main = thread_count();
  const pid_t child = fork();
  if (child == 0) _exit(static_cast<int>(thread_count()));
  int status = 0;
  if (child < 0 || waitpid(child, &status, 0) != child) return 1;
  std::printf("main %zu, child %d, parent %zu\n", in_main, WEXITSTATUS(status), thread_count());
}
