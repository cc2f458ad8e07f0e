#include "src/symmetric/transport/fatal.h"

#include <mpi.h>
#include <unistd.h>

#include <cstdio>
#include <thread>

#include "src/symmetric/transport/wait.h"

namespace symalloc::transport {

void end_job(int status) {
  if (ftrylockfile(stdout) == 0) {
    fflush_unlocked(stdout);
    funlockfile(stdout);
  }
  int initialized = 0;
  int finalized = 0;
  MPI_Initialized(&initialized);
  MPI_Finalized(&finalized);
  if (initialized != 0 && finalized == 0) {
    // MPICH's launcher drops the output that it has not yet read when it hears of the abort.
    std::this_thread::sleep_for(std::chrono::milliseconds(50));
    MPI_Abort(MPI_COMM_WORLD, status);
  }
  _exit(status);
}

void await_end_of_job() {
  for (Backoff backoff;;) backoff.pause();
}

}  // namespace symalloc::transport
