/* A profiling tool, which has state only from the MPI_Init that it sees to the MPI_Finalize. */
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>

static int is_set_up;
static int reductions;

int MPI_Init(int* argc, char*** argv) {
  is_set_up = 1;
  return PMPI_Init(argc, argv);
}

int MPI_Allreduce(const void* from, void* to, int count, MPI_Datatype type, MPI_Op operation,
                  MPI_Comm members) {
  ++reductions;
  return PMPI_Allreduce(from, to, count, type, operation, members);
}

int MPI_Test(MPI_Request* request, int* is_done, MPI_Status* status) {
  if (!is_set_up) abort();
  return PMPI_Test(request, is_done, status);
}

int MPI_Finalize(void) {
  is_set_up = 0;
  printf("the tool saw %d\n", reductions);
  return PMPI_Finalize();
}
