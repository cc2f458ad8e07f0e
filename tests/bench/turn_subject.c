// With "spin", a child of it uses 0.2 s of processor time, and prints the clock every millisecond
// of that. With "fill", it writes 64 MiB that ask for huge pages, and prints its memory's figures.
#define _DEFAULT_SOURCE
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

static double seconds_on(clockid_t clock) {
  struct timespec now;
  clock_gettime(clock, &now);
  return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

static int spin(void) {
  if (fork() != 0) return wait(NULL) < 0;
  for (int step = 1; step <= 200; ++step) {
    while (seconds_on(CLOCK_PROCESS_CPUTIME_ID) < 1e-3 * step) continue;
    printf("%.6f\n", seconds_on(CLOCK_MONOTONIC));
  }
  return 0;
}

static int fill(void) {
  const size_t size = 64 << 20;
  char* memory = aligned_alloc(2 << 20, size);
  FILE* status = fopen("/proc/self/status", "r");
  if (memory == NULL || status == NULL) return 1;
  madvise(memory, size, MADV_HUGEPAGE);
  memset(memory, 1, size);
  for (int byte = 0; (byte = getc(status)) != EOF;) putchar(byte);
  return 0;
}

int main(int argc, char** argv) {
  return argc > 1 && strcmp(argv[1], "fill") == 0 ? fill() : spin();
}
