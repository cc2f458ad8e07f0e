/* Puts from PE 0 to PE 1 on another host, beside MPI messages that bring the same bytes to the same
 * place and are acknowledged, as a quiet is. */
#define _POSIX_C_SOURCE 200809L
#include <mpi.h>
#include <string.h>

#include "timing.h"

enum { kLargeBytes = 8 << 20 };

static char *source, *dest;
static int bytes;

static void put(long count) {
  while (shmem_my_pe() == 0 && count-- > 0) {
    shmem_putmem(dest, source, bytes, 1);
    shmem_quiet();
  }
}

static void send(long count) {
  while (count-- > 0) {
    if (shmem_my_pe() == 0) {
      MPI_Send(source, bytes, MPI_BYTE, 1, 0, MPI_COMM_WORLD);
      MPI_Recv(NULL, 0, MPI_BYTE, 1, 0, MPI_COMM_WORLD, MPI_STATUS_IGNORE);
    } else {
      MPI_Recv(dest, bytes, MPI_BYTE, 0, 0, MPI_COMM_WORLD, MPI_STATUS_IGNORE);
      MPI_Send(NULL, 0, MPI_BYTE, 0, 0, MPI_COMM_WORLD);
    }
  }
}

int main(void) {
  shmem_init();
  source = shmem_malloc(kLargeBytes);
  dest = shmem_malloc(kLargeBytes);
  if (source == NULL || dest == NULL) shmem_global_exit(1);
  memset(source, 1, kLargeBytes);
  bytes = kLargeBytes;
  MEASURE({"remote_large_put", put, 5}, {"remote_large_send", send, 5});
  bytes = 8;
  MEASURE({"remote_small_put", put, 200}, {"remote_small_send", send, 200});
  shmem_finalize();
  return 0;
}
