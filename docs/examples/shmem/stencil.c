/* Heat spreads over a plate that is cut into strips, one for each PE. Each step, neighbours
 * exchange their edge rows and wait only for each other. Prints the nanoseconds that a step takes.
 * Usage: stencil [STEPS] */
#define _POSIX_C_SOURCE 200809L
#include <shmem.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

enum { kRows = 16, kColumns = 256 };
typedef double Row[kColumns];

static long steps_above, steps_below; /* How far the neighbours' halo rows have come. */

static double nanoseconds(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return (double)now.tv_sec * 1e9 + (double)now.tv_nsec;
}

/* Rows 0 and rows + 1 are the halo. The plate wraps around from top to bottom. */
static void heat(Row* plate, int rows, int first_row) {
  for (int row = 1; row <= rows; ++row) {
    for (int column = 1; column < kColumns - 1; ++column) {
      plate[row][column] = ((first_row + row) * 31 + column * 17) % 100;
    }
  }
}

static void relax(Row* restrict next, Row* restrict now, int rows) {
  for (int row = 1; row <= rows; ++row) {
    for (int column = 1; column < kColumns - 1; ++column) {
      next[row][column] = 0.25 * (now[row - 1][column] + now[row + 1][column] +
                                  now[row][column - 1] + now[row][column + 1]);
    }
  }
}

/* Works out the whole plate alone, and counts the cells of `strip` that differ. */
static long count_errors(Row* strip, int first_row, int rows, long steps) {
  Row* const plates[2] = {calloc(rows + 2, sizeof(Row)), calloc(rows + 2, sizeof(Row))};
  if (plates[0] == NULL || plates[1] == NULL) shmem_global_exit(1);
  heat(plates[0], rows, 0);
  for (long step = 0; step < steps; ++step) {
    Row* const now = plates[step % 2];
    for (int column = 0; column < kColumns; ++column) {
      now[0][column] = now[rows][column];
      now[rows + 1][column] = now[1][column];
    }
    relax(plates[(step + 1) % 2], now, rows);
  }
  long errors = 0;
  for (int row = 1; row <= kRows; ++row) {
    for (int column = 0; column < kColumns; ++column) {
      errors += strip[row][column] != plates[steps % 2][first_row + row][column];
    }
  }
  free(plates[0]);
  free(plates[1]);
  return errors;
}

int main(int argc, char** argv) {
  const long steps = argc > 1 ? atol(argv[1]) : 200;
  shmem_init();
  const int me = shmem_my_pe();
  const int pes = shmem_n_pes();
  const int above = (me + pes - 1) % pes;
  const int below = (me + 1) % pes;

  /* Two copies take turns, so a neighbour that is a step ahead writes to the other one's halo. */
  Row* const strips[2] = {shmem_calloc(kRows + 2, sizeof(Row)),
                          shmem_calloc(kRows + 2, sizeof(Row))};
  if (strips[0] == NULL || strips[1] == NULL) shmem_global_exit(1);
  heat(strips[0], kRows, me * kRows);
  shmem_barrier_all();

  const double start = nanoseconds();
  for (long step = 0; step < steps; ++step) {
    Row* const now = strips[step % 2];
    shmem_double_put(now[kRows + 1], now[1], kColumns, above);
    shmem_double_put(now[0], now[kRows], kColumns, below);
    shmem_fence();
    shmem_long_p(&steps_below, step + 1, above);
    shmem_long_p(&steps_above, step + 1, below);
    shmem_long_wait_until(&steps_above, SHMEM_CMP_GT, step);
    shmem_long_wait_until(&steps_below, SHMEM_CMP_GT, step);
    relax(strips[(step + 1) % 2], now, kRows);
  }
  shmem_barrier_all();
  const double elapsed = nanoseconds() - start;

  if (count_errors(strips[steps % 2], me * kRows, pes * kRows, steps) != 0) {
    fprintf(stderr, "PE %d: the strip differs from the serial result\n", me);
    shmem_global_exit(1);
  }
  if (me == 0) printf("stencil %.1f\n", elapsed / (double)steps);
  shmem_finalize();
  return 0;
}
