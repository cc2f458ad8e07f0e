/* Every PE adds to random words of a table that is spread over all of them. Prints the nanoseconds
 * that an update takes. Usage: random_updates [UPDATES] */
#define _POSIX_C_SOURCE 200809L
#include <shmem.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

enum { kWordsPerPe = 1 << 18 };

typedef struct {
  int pe;
  size_t word;
  long amount;
} Update;

/* Knuth's MMIX generator, whose high bits are the good ones. */
static Update next_update(uint64_t* state, int pes) {
  *state = *state * 6364136223846793005U + 1442695040888963407U;
  return (Update){(int)((*state >> 40) * pes >> 24), (*state >> 22) % kWordsPerPe,
                  (long)(*state >> 14 & 255) + 1};
}

static double seconds(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

int main(int argc, char** argv) {
  const long updates = argc > 1 ? atol(argv[1]) : 5000;
  shmem_init();
  const int me = shmem_my_pe();
  const int pes = shmem_n_pes();
  long* const table = shmem_calloc(kWordsPerPe, sizeof *table);
  if (table == NULL) shmem_global_exit(1);

  shmem_barrier_all();
  const double start = seconds();
  uint64_t state = me;
  for (long count = 0; count < updates; ++count) {
    const Update update = next_update(&state, pes);
    shmem_long_atomic_add(&table[update.word], update.amount, update.pe);
  }
  shmem_barrier_all();
  const double elapsed = seconds() - start;

  /* Each PE replays everyone's updates, and takes back those that were meant for it. */
  for (int origin = 0; origin < pes; ++origin) {
    state = origin;
    for (long count = 0; count < updates; ++count) {
      const Update update = next_update(&state, pes);
      if (update.pe == me) table[update.word] -= update.amount;
    }
  }
  for (size_t word = 0; word < kWordsPerPe; ++word) {
    if (table[word] == 0) continue;
    fprintf(stderr, "PE %d: word %zu is off by %ld\n", me, word, table[word]);
    shmem_global_exit(1);
  }
  if (me == 0) printf("random_updates %.2f\n", elapsed * 1e9 / (double)updates);
  shmem_finalize();
  return 0;
}
