/* What the programs that are whole jobs share. */
#ifndef SYMALLOC_TESTS_SHMEM_PROGRAMS_CHECK_H_
#define SYMALLOC_TESTS_SHMEM_PROGRAMS_CHECK_H_

#include <shmem.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define CHECK(condition) ((condition) ? (void)0 : fail(#condition, __LINE__))

/* Not exit(), since the check may be in an exit handler. */
static inline void fail(const char* condition, int line) {
  fprintf(stderr, "line %d: %s\n", line, condition);
  _exit(99);
}

static const char* scenario = "";

static inline int is(const char* name) { return strcmp(scenario, name) == 0; }
static inline int is_last(void) { return shmem_my_pe() == shmem_n_pes() - 1; }
static inline int next_pe(void) { return (shmem_my_pe() + 1) % shmem_n_pes(); }

/* Sends a number around the ring, through the heap and through a global. */
static inline void exchange(void) {
  static long variable;
  long* block = shmem_calloc(1, sizeof *block);
  CHECK(block != NULL);
  shmem_p(block, (long)next_pe(), next_pe());
  CHECK(shmem_atomic_swap(&variable, next_pe() + 1L, next_pe()) >= 0);
  shmem_barrier_all();
  CHECK(*block == shmem_my_pe() && variable == shmem_my_pe() + 1);
  shmem_free(block);
}

#endif /* SYMALLOC_TESTS_SHMEM_PROGRAMS_CHECK_H_ */
