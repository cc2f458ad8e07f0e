/* Usage: workload alone|threads|prctl [COUNTER...]
 * Drives the allocator to each of its system calls, and checks the blocks' contents. It prints
 * nothing, unless one of the named counters of hooks.c has stood still meanwhile. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <malloc.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <time.h>
#include <unistd.h>

enum { kMiB = 1 << 20, kMostBlocks = 4096, kMostCounters = 8 };

static void require(int holds, const char* what) {
  if (holds) return;
  fprintf(stderr, "expected: %s\n", what);
  exit(1);
}

/* A block starts with its size, and the rest is filled with a byte that follows from that. */
static size_t* make(size_t size) {
  size_t* block = malloc(size);
  require(block != NULL, "a block");
  memset(block, (int)(size % 251), size);
  *block = size;
  return block;
}

static void check(const size_t* block) {
  const unsigned char* bytes = (const unsigned char*)(block + 1);
  require(*bytes == *block % 251 && memcmp(bytes, bytes + 1, *block - sizeof *block - 1) == 0,
          "intact contents");
}

static void burst(size_t total, unsigned seed) {
  static size_t* _Atomic traded;
  size_t* blocks[kMostBlocks];
  size_t count = 0;
  for (size_t held = 0; held < total && count < kMostBlocks; held += *blocks[count++]) {
    const size_t least = (size_t)16 << rand_r(&seed) % 16;
    blocks[count] = make(least + rand_r(&seed) % least);
  }
  for (size_t i = 0; i < count; ++i) {
    size_t* block = i % 4 == 0 ? atomic_exchange(&traded, blocks[i]) : blocks[i];
    if (block != NULL) check(block);
    free(block);
  }
}

static void resize_huge_block(void) {
  size_t* block = make(33 * kMiB);
  for (size_t size = 66 * kMiB; size <= 1056 * kMiB; size *= 2) {
    block = realloc(block, size);
    require(block != NULL, "a larger block");
  }
  block = realloc(block, 34 * kMiB);
  check(block);
  free(block);
  char* zeros = calloc(40, kMiB);
  require(zeros != NULL && zeros[0] == 0 && zeros[20 * kMiB] == 0, "zeros");
  free(zeros);
}

static void* work(void* seed) {
  for (unsigned round = 0; round < 3; ++round) {
    burst(20 * kMiB, *(unsigned*)seed + round);
    /* So that hooks are also entered from outside the allocator. */
    struct timespec now;
    require(clock_gettime(CLOCK_MONOTONIC, &now) == 0 && sysconf(_SC_PAGESIZE) > 0, "libc's calls");
  }
  return NULL;
}

static void work_on_threads(void) {
  for (unsigned round = 0; round < 2; ++round) {
    pthread_t threads[2];
    unsigned seeds[2] = {10 + round, 20 + round};
    for (int i = 0; i < 2; ++i) {
      require(pthread_create(&threads[i], NULL, work, &seeds[i]) == 0, "a thread");
    }
    for (int i = 0; i < 2; ++i) pthread_join(threads[i], NULL);
  }
}

static unsigned long counter(const char* name) {
  const atomic_ulong* calls = dlsym(RTLD_DEFAULT, name);
  require(calls != NULL, "the hooks to be loaded");
  return *calls;
}

static void call_prctl(void) {
  const unsigned long before = counter("prctl_calls");
  require(prctl(PR_GET_DUMPABLE, 0, 0, 0, 0) >= 0, "prctl to work");
  require(counter("prctl_calls") == before + 1, "the hook to see an ordinary option");
  require(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0, "prctl to work");
  require(counter("prctl_calls") > before + 1, "the hook to see PR_SET_NO_NEW_PRIVS");
}

int main(int count, char** arguments) {
  if (count < 2 || count > 2 + kMostCounters) return 2;
  if (strcmp(arguments[1], "prctl") == 0) {
    call_prctl();
    return 0;
  }
  unsigned long before[kMostCounters];
  for (int i = 2; i < count; ++i) before[i - 2] = counter(arguments[i]);
  if (strcmp(arguments[1], "threads") == 0) work_on_threads();
  size_t* survivor = make(300000);
  burst(100 * kMiB, 1);
  resize_huge_block();
  malloc_trim(0);
  require(mallinfo2().arena != 0, "a heap");
  check(survivor);
  for (int i = 2; i < count; ++i) require(counter(arguments[i]) > before[i - 2], arguments[i]);
  return 0;
}
