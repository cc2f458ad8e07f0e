/* Whole jobs, most of which must end badly. The argument names one; job_test.py judges it. */
#define _GNU_SOURCE
#include <mpi.h>
#include <nvshmemx.h>
#include <signal.h>
#include <symalloc/usage.h>
#include <sys/wait.h>

#include "check.h"

static long variable;

/* The even and the odd ranks each make a job of their own. */
static void start_on_own_communicator(void) {
  int rank = 0;
  MPI_Comm half;
  nvshmemx_init_attr_t attributes = NVSHMEMX_INIT_ATTR_INITIALIZER;
  MPI_Init(NULL, NULL);
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  MPI_Comm_split(MPI_COMM_WORLD, rank % 2, -rank, &half);
  CHECK(nvshmemx_init_attr(NVSHMEMX_INIT_WITH_MPI_COMM, &attributes) ==
        NVSHMEMX_ERROR_INVALID_VALUE);
  attributes.mpi_comm = &half;
  CHECK(nvshmemx_init_attr(64, &attributes) == NVSHMEMX_ERROR_NOT_SUPPORTED);
  CHECK(nvshmemx_init_attr(NVSHMEMX_INIT_WITH_MPI_COMM, &attributes) == 0);
  CHECK(nvshmem_n_pes() == 2 && nvshmem_my_pe() == 1 - rank / 2);
  CHECK(nvshmem_team_n_pes(NVSHMEMX_TEAM_NODE) == 2);
  exchange();
  nvshmem_finalize();
  MPI_Finalize();
}

/* Expects a limit of exactly `limit` bytes, however they are divided. */
static void use_the_limit(size_t limit) {
  char* whole = shmem_malloc(limit);
  CHECK(whole != NULL && shmem_malloc(1) == NULL && malloc_error == -2);
  CHECK(symalloc_symmetric_usage().largest_free == 0);
  memset(whole, 1, limit);
  CHECK(shmem_realloc(whole, limit + 1) == NULL && whole[limit - 1] == 1);
  CHECK(shmem_realloc(whole, limit / 2) == whole);
  CHECK(shmem_align(1 << 23, 1) != NULL && shmem_malloc(3) != NULL);
  char* moved = shmem_realloc(whole, limit - 4);
  CHECK(moved != NULL && moved != whole && moved[limit / 2 - 1] == 1);
}

/* Takes blocks until refused, without touching them, and only then writes to all of them. */
static void exhaust(size_t block_bytes) {
  enum { kMost = 256 };
  char* blocks[kMost];
  for (int round = 0; round < 2; ++round) {
    int count = 0;
    while (count < kMost && (blocks[count] = shmem_malloc(block_bytes)) != NULL) ++count;
    if (shmem_my_pe() == 0) printf("%d\n", count);
    for (int index = 0; index < count; ++index) memset(blocks[index], 1, block_bytes);
    while (count > 0) shmem_free(blocks[--count]);
  }
}

static void disagree(void) {
  char* first = shmem_malloc(64);
  char* second = shmem_malloc(64);
  if (is("size")) shmem_malloc(is_last() ? 200 : 100);
  if (is("alignment")) shmem_align(is_last() ? 128 : 64, 8);
  if (is("block")) shmem_free(is_last() ? second : first);
  if (is("bad_block")) shmem_realloc(is_last() ? first + 1 : first, 8);
  if (is("routine") && is_last()) shfree(first);
  if (is("root")) shmem_broadcastmem(SHMEM_TEAM_WORLD, first, second, 1, is_last());
}

static void misuse(void) {
  long private_variable = 0;
  long* block = shmem_malloc(sizeof *block);
  if (shmem_my_pe() != 0) return;
  if (is("pe")) shmem_long_p(block, 1, shmem_n_pes());
  if (is("negative_pe")) shmem_long_atomic_inc(block, -1);
  if (is("private")) shmem_getmem(block, &private_variable, 8, 1);
  if (is("overrun")) shmem_long_put(block, block, SIZE_MAX / 8 + 2, 1);
  if (is("stride")) shmem_long_iput(block, block, 1000, 0, 2, 1);
  if (is("misaligned")) shmem_int_atomic_inc((int*)((char*)block + 1), 1);
  if (is("constant")) shmem_putmem((char*)"text", block, 1, 1);
  if (is("context")) shmem_ctx_long_p(SHMEM_CTX_INVALID, block, 1, 1);
}

static void leave_early(void) {
  if (is("forked_child") && fork() == 0) exit(3);
  if (is("forked_child")) wait(NULL);
  if (is("killed") && is_last()) raise(SIGKILL);
  if (is("exit_0") && is_last()) exit(0);
  if (is("exit_5") && is_last()) exit(5);
  if (is("exit_while_awaited") && is_last()) exit(0);
  if (is("exit_while_awaited") || is("exit_5")) shmem_wait_until(&variable, SHMEM_CMP_EQ, -1L);
}

int main(int argc, char** argv) {
  const char* argument = argc > 2 ? argv[2] : "0";
  scenario = argc > 1 ? argv[1] : "";
  if (is("own_communicator")) {
    start_on_own_communicator();
    return 0;
  }
  if (is("early_put")) shmem_long_p(&variable, 1, 0);
  if (is("early_malloc")) shmem_malloc(8);
  if (is("size_after_mpi")) MPI_Init(NULL, NULL);
  shmem_init();
  if (is("size_after_mpi")) MPI_Finalize(), scenario = "size";
  if (is("limit")) {
    use_the_limit(strtoul(argument, NULL, 10));
  } else if (is("exhaust")) {
    exhaust(strtoul(argument, NULL, 10));
  } else if (is("allocate")) {
    fputs(shmem_malloc(strtoul(argument, NULL, 10)) != NULL ? "block\n" : "null\n", stdout);
    exchange();
  } else {
    leave_early();
    disagree();
    misuse();
  }
  shmem_barrier_all();
  shmem_finalize();
  return 0;
}
