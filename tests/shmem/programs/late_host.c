/* An MPI program that loads the library its argument names, and leaves its end to the exit. */
#include <dlfcn.h>
#include <mpi.h>
#include <stddef.h>

static long variable;

int main(int argc, char** argv) {
  int level = 0;
  int rank = 0;
  MPI_Init_thread(&argc, &argv, MPI_THREAD_MULTIPLE, &level);
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  void* library = dlopen(argv[1], RTLD_NOW);
  if (library == NULL) return 99;
  ((void (*)(int))dlsym(library, "start_pes"))(0);
  MPI_Finalize();
  ((void (*)(long*, long, int))dlsym(library, "shmem_long_p"))(&variable, 1, 1 - rank);
  ((void (*)(void))dlsym(library, "shmem_barrier_all"))();
  return variable == 1 ? 0 : 99;
}
