/* Usage: subject steps STEP,... [SIZE ALIGNMENT COUNT]...
 *        subject destructor SIZE ROUND
 *        subject growth BUFFERS STEP FINAL_SIZE ALIGNMENT
 *
 * Prints whose malloc it has, then runs one case. The first two are for callgrind: each measured
 * part ends in a dump that is labelled "NAME CALLS". The third prints the bytes that realloc moved.
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <pthread.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>
#include <valgrind/callgrind.h>

#include "tests/cost/steps.h"

#define REQUIRE(condition) ((condition) ? (void)0 : fail(#condition))

static _Noreturn void fail(const char* condition) {
  fprintf(stderr, "subject: not true: %s\n", condition);
  abort();
}

static size_t number(const char* text) { return strtoull(text, NULL, 10); }

static void start(void) { CALLGRIND_ZERO_STATS; }

static void dump(const char* name, size_t calls) {
  char label[128];
  snprintf(label, sizeof label, "%s %zu", name, calls);
  CALLGRIND_DUMP_STATS_AT(label);
}

static Cell cell;

static void stop(enum Step step, size_t calls) {
  char name[96];
  snprintf(name, sizeof name, "%s/%zu/%zu/%zu", kStepNames[step], cell.size, cell.alignment,
           cell.count);
  dump(name, calls);
}

static Probe probe = {.start = start, .stop = stop};

static unsigned parse_steps(char* names) {
  unsigned steps = 0;
  for (char* name = strtok(names, ","); name != NULL; name = strtok(NULL, ",")) {
    enum Step step = kFill;
    while (step < kSteps && strcmp(name, kStepNames[step]) != 0) ++step;
    REQUIRE(step < kSteps);
    steps |= 1U << step;
  }
  return steps;
}

/* A child for each cell has a fresh heap, and need not wait for Valgrind to start. */
static void run_cells(unsigned steps, char** words, int count) {
  for (int i = 0; i + 2 < count; i += 3) {
    cell = (Cell){number(words[i]), number(words[i + 1]), number(words[i + 2])};
    if (fork() == 0) {
      take_steps(cell, steps, &probe);
      _exit(0);
    }
    int status = 0;
    REQUIRE(wait(&status) > 0 && status == 0);
  }
}

static pthread_key_t key;
static size_t pair_size;
static size_t rounds_left;

static void count_pairs(const char* name) {
  enum { kPairs = 2000 };
  start();
  for (int i = 0; i < kPairs; ++i) free(malloc(pair_size));
  dump(name, 2 * kPairs);
}

static void destroy(void* value) {
  if (--rounds_left == 0) {
    count_pairs("destructor");
  } else {
    REQUIRE(pthread_setspecific(key, value) == 0);
  }
}

static void* live_and_end(void* unused) {
  /* By now the allocator has its key, so ours is destroyed later. */
  free(malloc(pair_size));
  REQUIRE(pthread_key_create(&key, destroy) == 0 && pthread_setspecific(key, &key) == 0);
  count_pairs("usual");
  return unused;
}

static void run_destructor(size_t size, size_t round) {
  pair_size = size;
  rounds_left = round;
  pthread_t thread;
  REQUIRE(pthread_create(&thread, NULL, live_and_end, NULL) == 0);
  REQUIRE(pthread_join(thread, NULL) == 0);
}

static void run_growth(size_t count, size_t step, size_t final_size, size_t alignment) {
  char** buffers = calloc(count, sizeof(char*));
  REQUIRE(buffers != NULL);
  const size_t hopeless = 100 * count * final_size; /* To go on could take minutes. */
  size_t moved = 0;
  for (size_t size = 0; size < final_size && moved < hopeless; size += step) {
    for (size_t i = 0; i < count; ++i) {
      const uintptr_t before = (uintptr_t)buffers[i];
      buffers[i] = alignment == 1 ? realloc(buffers[i], size + step)
                                  : probe.aligned_realloc(buffers[i], size + step, alignment);
      REQUIRE(buffers[i] != NULL && (uintptr_t)buffers[i] % alignment == 0);
      if ((uintptr_t)buffers[i] != before) moved += size;
      memset(buffers[i] + size, 1, step);
    }
  }
  printf("%zu\n", moved);
}

/* That the library is loaded does not show that malloc is its own. */
static const char* owner_of_malloc(void) {
  size_t (*size_if_ours)(void*) = dlsym(RTLD_DEFAULT, "scalable_msize");
  void* block = malloc(1);
  const char* owner = size_if_ours != NULL && size_if_ours(block) != 0 ? "symalloc" : "glibc";
  free(block);
  return owner;
}

int main(int argc, char** argv) {
  setvbuf(stdout, NULL, _IONBF, 0);
  puts(owner_of_malloc());
  probe.aligned_realloc = dlsym(RTLD_DEFAULT, "scalable_aligned_realloc");
  probe.usage = dlsym(RTLD_DEFAULT, "symalloc_private_usage");
  if (argc > 2 && strcmp(argv[1], "steps") == 0) {
    run_cells(parse_steps(argv[2]), argv + 3, argc - 3);
  } else if (argc == 4 && strcmp(argv[1], "destructor") == 0) {
    run_destructor(number(argv[2]), number(argv[3]));
  } else {
    REQUIRE(argc == 6 && strcmp(argv[1], "growth") == 0);
    run_growth(number(argv[2]), number(argv[3]), number(argv[4]), number(argv[5]));
  }
}
