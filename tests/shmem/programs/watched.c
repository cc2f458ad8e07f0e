/* Blocks for checked mode and the profiler to look at. The argument names what PE 0 does wrong. */
#define _GNU_SOURCE
#include <symalloc/inspect.h>
#include <sys/prctl.h>

#include "check.h"

enum { kWords = 12, kSmallBlocks = 100 };

__attribute__((noinline)) static long* make_table(size_t words) {
  long* table = shmem_calloc(words, sizeof *table);
  CHECK(table != NULL);
  return table;
}

__attribute__((noinline)) static void drop_table(long* table) {
  shmem_free(table);
  CHECK(malloc_error == 0);
}

__attribute__((noinline)) static void make_small_blocks(void) {
  for (int index = 0; index < kSmallBlocks; ++index) CHECK(shmem_malloc(1000) != NULL);
}

static void misuse(long* table, long* freed, long* moved) {
  long words[kWords + 1] = {0};
  const int pe = shmem_n_pes() - 1;
  if (is("put")) shmem_long_put(table + 1, words, kWords, pe);
  if (is("single")) shmem_long_p(table + kWords, 1, pe);
  if (is("before")) shmem_long_g(table - 1, pe);
  if (is("strided")) shmem_long_iget(words, table, 1, 6, 3, pe);
  if (is("atomic")) shmem_long_atomic_inc(freed + 2, pe);
  if (is("moved")) shmem_getmem_nbi(words, moved, 1, pe);
  if (is("own_end")) shmem_long_put(table, freed, 1, pe);
  if (is("reduction")) shmem_long_sum_reduce(SHMEM_TEAM_WORLD, table, table, kWords + 1);
}

static void report_from_both_sides(void) {
  prctl(PR_SET_PTRACER, PR_SET_PTRACER_ANY);
  CHECK(system("src/cli/symalloc stats --json $PPID") == 0);
  CHECK(symalloc_stats_write(1, SYMALLOC_STATS_JSON) == 0);
}

int main(int argc, char** argv) {
  scenario = argc > 1 ? argv[1] : "";
  shmem_init();
  long* moved = make_table(1);
  long* table = make_table(kWords);
  long* freed = make_table(kWords);
  drop_table(freed);
  long* successor = make_table(kWords);
  long* large = shmem_realloc(moved, 3 << 20);
  shmem_long_put(table, successor, kWords, next_pe());
  if (shmem_my_pe() == 0) misuse(table, freed, moved);
  if (is("stats") && shmem_my_pe() == 0) report_from_both_sides();
  if (is("double_free")) shmem_free(freed), CHECK(malloc_error == -4);
  drop_table(successor);
  if (is("leaks")) make_small_blocks();
  if (!is("leaks")) drop_table(table), drop_table(large);
  if (argc > 2 && shmem_my_pe() == 0) CHECK(symalloc_profile_write(argv[2]) == 0);
  shmem_finalize();
  return 0;
}
