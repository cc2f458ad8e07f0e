/* Starts and ends MPI and the library in the order of its argument's letters, which
 * life_cycle_test.py explains. steps.f90 is its twin. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <mpi.h>

#include "check.h"

static const char* steps_at_exit;
static int callbacks;
static long* kept;

static void follow(const char* steps);

static void use_mpi(void) {
  int count = 1;
  int size = 0;
  MPI_Allreduce(MPI_IN_PLACE, &count, 1, MPI_INT, MPI_SUM, MPI_COMM_WORLD);
  MPI_Comm_size(MPI_COMM_WORLD, &size);
  CHECK(count == size);
}

/* The last PE calls nothing until the first one's put has come. */
static void expect_progress(void) {
  static volatile long flag;
  if (shmem_my_pe() == 0) {
    shmem_p((long*)&flag, 1L, shmem_n_pes() - 1);
    shmem_quiet();
  }
  if (is_last()) {
    for (int naps = 0; flag == 0 && naps < 20000; ++naps) usleep(1000);
    CHECK(flag == 1);
    flag = 0;
  }
  shmem_barrier_all();
}

static int note_callback(MPI_Comm self, int key, void* steps, void* state) {
  (void)self, (void)key, (void)state;
  fputs("finalizing\n", stderr);
  ++callbacks;
  follow(steps);
  return MPI_SUCCESS;
}

/* MPI_Finalize deletes these attributes last first. */
static void as_mpi_ends(const char* steps) {
  int key = 0;
  MPI_Comm_create_keyval(MPI_COMM_NULL_COPY_FN, note_callback, &key, NULL);
  MPI_Comm_set_attr(MPI_COMM_SELF, key, (void*)steps);
}

static void follow_steps_at_exit(void) { follow(steps_at_exit); }

static void* mpis_own(const char* name) {
  Dl_info library;
  CHECK(dladdr(dlsym(RTLD_DEFAULT, "PMPI_Comm_rank"), &library) != 0);
  return dlsym(dlopen(library.dli_fname, RTLD_NOW), name);
}

static void follow_step(char step) {
  int level = 0;
  if (step == 'I') shmem_init();
  if (step == 'S') start_pes(0);
  if (step == 'F') shmem_finalize();
  if (step == 'i') MPI_Init(NULL, NULL);
  if (step == 't') MPI_Init_thread(NULL, NULL, MPI_THREAD_SINGLE, &level);
  if (step == 'f') MPI_Finalize();
  if (step == 'p') ((__typeof__(&MPI_Init))mpis_own("PMPI_Init"))(NULL, NULL);
  if (step == 'q') ((__typeof__(&MPI_Finalize))mpis_own("PMPI_Finalize"))();
  if (step == 'x') exchange();
  if (step == 'g') expect_progress();
  if (step == 'b') shmem_barrier_all();
  if (step == 'm') use_mpi();
  if (step == 'k') kept = shmem_calloc(1, sizeof *kept);
  if (step == 'u') *kept = 1, shmem_free(kept);
  if (step == 'w') as_mpi_ends("");
  if (step == 'W') as_mpi_ends("xF");
  if (step == 'L' && is_last()) exit(0);
  if (step == 'l' && is_last()) exit(MPI_Finalize());
  if (step == '5' && is_last()) exit(5);
  if (step == '3' && is_last()) MPI_Finalize(), exit(3);
  if (step == '_' && is_last()) _exit(0);
  if (step == 'z') shmem_wait_until(kept, SHMEM_CMP_EQ, -1L);
  if (step == 'd') is_last() ? follow("fF") : follow("Ff");
  if (step == '.') puts("done");
  if (step == 'Y' || step == 'N') {
    MPI_Finalized(&level);
    CHECK(level == (step == 'Y') && callbacks == level);
  }
  if (step == '0' || step == '1') {
    shmem_query_initialized(&level);
    CHECK(level == step - '0');
  }
}

static void follow(const char* steps) {
  for (; *steps != '\0'; ++steps) follow_step(*steps);
}

int main(int argc, char** argv, char** first_environment) {
  CHECK(environ == first_environment); /* Nothing has added to it. */
  if (argc > 2) {
    steps_at_exit = argv[2];
    atexit(follow_steps_at_exit);
  }
  follow(argv[1]);
  return 0;
}
