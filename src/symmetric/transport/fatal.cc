#include "src/symmetric/transport/fatal.h"

#include <unistd.h>

#include <cstdio>

#include "src/symmetric/transport/mpi_library.h"
#include "src/symmetric/transport/wait.h"

namespace symalloc::transport {

void end_job(int status) {
  if (ftrylockfile(stdout) == 0) {
    fflush_unlocked(stdout);
    funlockfile(stdout);
  }
  if (has_mpi_started() && !has_mpi_ended()) abort_mpi(status);
  // Only a job on one node outlives MPI.
  if (const auto end_others = end_neighbours.load()) end_others(status);
  _exit(status);
}

void await_end_of_job() {
  for (Backoff backoff;;) backoff.pause();
}

}  // namespace symalloc::transport
