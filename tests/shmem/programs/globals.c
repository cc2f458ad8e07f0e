/* The executable's variables and constants as symmetric objects. It finds the routines by dlsym, so
 * that it works whether or not it is linked with them.
 * Usage: globals LIBRARY [threaded] mapped|served */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <pthread.h>
#include <stdatomic.h>

#include "check.h"

#define CALL(name) ((__typeof__(&name))dlsym(library, #name))

/* Above the 64 KiB from which -mcmodel=medium gives an object a segment of its own. */
enum { kLarge = 50000, kCounters = 2 << 20, kCountersInPage = 512 };

static const long kSmallConstant[3] = {4, 5, 6};
static const long kLargeConstant[kLarge] = {1, [kLarge / 2] = 2, [kLarge - 1] = 3};
static const struct {
  long number;
  const long* pointer;
} kWithPointer = {7, kSmallConstant};

static long small_variable = 8;
static long large_variable[kLarge] = {9};
static long large_zeros[kLarge];
static const long* own_pointer;

static volatile long counters[kCounters];
static atomic_long passes;
static atomic_int must_stop;
static pthread_t writer;
static int has_writer;

static void* library;
static int me, pes, next;

static void* write_counters(void* unused) {
  for (; !must_stop; ++passes) {
    for (int index = 0; index < kCounters; index += kCountersInPage) ++counters[index];
  }
  return unused;
}

/* early_thread.c calls this too, before main. */
void start_writer(void) {
  has_writer = pthread_create(&writer, NULL, write_counters, NULL) == 0;
  while (passes < 2) usleep(100);
}

static void expect_no_store_lost(void) {
  must_stop = 1;
  pthread_join(writer, NULL);
  for (int index = 0; index < kCounters; index += kCountersInPage) CHECK(counters[index] == passes);
}

static void read_constant(const long* constant, size_t count) {
  static long got[kLarge];
  const size_t last = count - 1;
  CHECK(CALL(shmem_addr_accessible)(constant, next) == 1);
  CHECK(CALL(shmem_long_atomic_fetch)(constant, next) == constant[0]);
  CALL(shmem_long_get)(got, constant, count, next);
  CHECK(memcmp(got, constant, count * sizeof *got) == 0);
  got[last] = 0;
  CALL(shmem_long_broadcast)(SHMEM_TEAM_WORLD, got, constant, count, pes - 1);
  CHECK(memcmp(got, constant, count * sizeof *got) == 0);
  CALL(shmem_long_sum_reduce)(SHMEM_TEAM_WORLD, got, constant, count);
  CHECK(got[0] == constant[0] * pes && got[last] == constant[last] * pes);
}

static void read_constants(void) {
  read_constant(kSmallConstant, 3);
  read_constant(kLargeConstant, kLarge);
  read_constant(&kWithPointer.number, 1);
  /* The pointer is the other PE's, though its executable may be elsewhere. */
  const long* pointers[2];
  own_pointer = kWithPointer.pointer;
  CALL(shmem_barrier_all)();
  CALL(shmem_getmem)(&pointers[0], &kWithPointer.pointer, sizeof(long*), next);
  CALL(shmem_getmem)(&pointers[1], &own_pointer, sizeof(long*), next);
  CHECK(pointers[0] == pointers[1]);
}

static void write_variable(long* variable, size_t count, int is_mapped) {
  static long values[kLarge];
  const long first = variable[0];
  CALL(shmem_barrier_all)();
  CHECK(CALL(shmem_long_g)(variable, next) == first);
  for (size_t index = 0; index < count; ++index) values[index] = next + (long)index;
  CALL(shmem_long_put)(variable, values, count, next);
  CALL(shmem_barrier_all)();
  for (size_t index = 0; index < count; ++index) CHECK(variable[index] == me + (long)index);
  CALL(shmem_long_iget)(values, variable, 1, 2, (count + 1) / 2, next);
  CHECK(values[(count - 1) / 2] == next + (long)(count - 1) / 2 * 2);

  const long* direct = CALL(shmem_ptr)(variable, next);
  const int is_near = CALL(shmem_team_translate_pe)(SHMEM_TEAM_WORLD, next, SHMEM_TEAM_SHARED) >= 0;
  CHECK(is_near && is_mapped ? direct != NULL && *direct == next : direct == NULL);

  CALL(shmem_barrier_all)();
  for (int round = 0; round < 200; ++round) CALL(shmem_long_atomic_inc)(variable, 0);
  CALL(shmem_barrier_all)();
  CHECK(me != 0 || variable[0] == 200L * pes);
}

static void use_collectives(void) {
  CALL(shmem_long_fcollect)(SHMEM_TEAM_WORLD, large_zeros, &large_variable[1], 1);
  for (int pe = 0; pe < pes; ++pe) CHECK(large_zeros[pe] == pe + 1);
  CALL(shmem_long_alltoall)(SHMEM_TEAM_WORLD, large_variable, large_zeros, 1);
  for (int pe = 0; pe < pes; ++pe) CHECK(large_variable[pe] == me + 1);
}

int main(int argc, char** argv) {
  const int is_mapped = strcmp(argv[argc - 1], "mapped") == 0;
  if (argc == 4) start_writer();
  library = dlopen(argv[1], RTLD_NOW | RTLD_GLOBAL);
  CHECK(library != NULL);
  CALL(shmem_init)();
  if (has_writer) expect_no_store_lost();
  me = CALL(shmem_my_pe)();
  pes = CALL(shmem_n_pes)();
  next = (me + 1) % pes;

  read_constants();
  write_variable(&small_variable, 1, is_mapped);
  write_variable(large_variable, kLarge, is_mapped);
  write_variable(large_zeros, kLarge, is_mapped);
  use_collectives();
  CALL(shmem_finalize)();
  puts(has_writer ? "with a thread" : "alone");
  return 0;
}
