// Start-up and the ways to end, for all front ends.
#pragma once

#include <mpi.h>

namespace symalloc::shmem {

// These two nest. Only the outermost start() looks at `communicator`.
void start(const char* routine, MPI_Comm communicator = MPI_COMM_WORLD);
void finalize(const char* routine);

// For start_pes: does nothing the second time, and leaves finalizing to the process's exit.
void start_until_exit(const char* routine);

[[noreturn]] void global_exit(const char* routine, int status);

// Whether the job ended without the program's asking: at exit, or under MPI_Finalize. Clean-up code
// that runs later may still free and finalize, to no effect.
bool was_ended_for_the_program();

// This PE and the number of PEs. Programs also ask after finalizing.
int my_pe(const char* routine);
int n_pes(const char* routine);

int thread_level(const char* routine);

}  // namespace symalloc::shmem
