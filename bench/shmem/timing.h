/* Times a loop that two PEs run. */
#ifndef SYMALLOC_BENCH_SHMEM_TIMING_H_
#define SYMALLOC_BENCH_SHMEM_TIMING_H_

#include <shmem.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

static double now_ns(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return (double)now.tv_sec * 1e9 + (double)now.tv_nsec;
}

typedef struct {
  const char* name;
  void (*run)(long count);
  long count; /* For one sample. */
} Loop;

static int by_value(const void* left, const void* right) {
  return (*(const double*)left > *(const double*)right) -
         (*(const double*)left < *(const double*)right);
}

/* Runs the loops in turn many times, and prints "name nanoseconds" for each: its median. */
static void measure(const Loop* loops, int loop_count) {
  enum { kSamples = 21, kMostLoops = 8 };
  double samples[kMostLoops][kSamples];
  for (int sample = 0; sample < kSamples; ++sample) {
    for (int index = 0; index < loop_count; ++index) {
      shmem_barrier_all();
      const double start = now_ns();
      loops[index].run(loops[index].count);
      samples[index][sample] = (now_ns() - start) / (double)loops[index].count;
    }
  }
  shmem_barrier_all();
  for (int index = 0; shmem_my_pe() == 0 && index < loop_count; ++index) {
    qsort(samples[index], kSamples, sizeof(double), by_value);
    printf("%s %.2f\n", loops[index].name, samples[index][kSamples / 2]);
  }
}

#define MEASURE(...) \
  measure((const Loop[]){__VA_ARGS__}, sizeof((const Loop[]){__VA_ARGS__}) / sizeof(Loop))

#endif /* SYMALLOC_BENCH_SHMEM_TIMING_H_ */
