/* Times a loop that two PEs run. */
#ifndef SYMALLOC_BENCH_SHMEM_TIMING_H_
#define SYMALLOC_BENCH_SHMEM_TIMING_H_

#include <shmem.h>
#include <stdio.h>
#include <time.h>

static double now_ns(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return (double)now.tv_sec * 1e9 + (double)now.tv_nsec;
}

/* Prints "name nanoseconds" for one of `count` rounds, after a quarter as many to warm up. */
static void measure(const char* name, void (*rounds)(long), long count) {
  rounds(count / 4);
  shmem_barrier_all();
  const double start = now_ns();
  rounds(count);
  const double elapsed = now_ns() - start;
  shmem_barrier_all();
  if (shmem_my_pe() == 0) printf("%s %.2f\n", name, elapsed / (double)count);
}

#endif /* SYMALLOC_BENCH_SHMEM_TIMING_H_ */
