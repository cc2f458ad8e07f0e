/* The last PE calls shmem_global_exit while the others have output buffered, and are stuck.
 * Usage: global_exit SCENARIO STATUS FILE */
#define _GNU_SOURCE
#include <mpi.h>

#include "check.h"

static FILE* file;
static long never_set;

static void handler(void) {
  if (is("slow_handler")) sleep(5);
  shmem_barrier_all();
  shmem_finalize();
  MPI_Finalize();
  fputs("handler ended\n", file);
  if (is("stuck_handler")) fflush(file), shmem_wait_until(&never_set, SHMEM_CMP_EQ, 1L);
}

int main(int argc, char** argv) {
  CHECK(argc == 4);
  scenario = argv[1];
  atexit(handler);
  MPI_Init(NULL, NULL);
  shmem_init();
  if (is("after_mpi")) MPI_Finalize();
  file = fopen(argv[3], "a");
  fputs("buffered\n", file);
  /* Newer than the file, and so before it in libc's list of streams. */
  int ends[2];
  CHECK(pipe(ends) == 0);
  FILE* silent = fdopen(ends[0], "r");
  flockfile(silent);
  shmem_barrier_all();
  if (is_last()) shmem_global_exit(atoi(argv[2]));
  char line[8];
  return fgets(line, sizeof line, silent) == NULL ? 98 : 99;
}
