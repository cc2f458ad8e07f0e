// MPI starts and ends once, but the program and the library may each ask for both, in any order.
// So mpi_session.cc takes over MPI_Init, MPI_Init_thread and MPI_Finalize, and ends MPI only when
// neither needs it.
#pragma once

#include <mpi.h>

namespace symalloc::transport {

// For a job of `members`, who all call. Starts MPI if nobody has. If MPI ends before release_mpi()
// all the same, which takes a call that bypasses ours, as Fortran's do, it first calls
// `last_chance`.
void acquire_mpi(const char* routine, MPI_Comm members, void (*last_chance)());
void release_mpi();

// For the process's exit: ends MPI if we started it.
void end_mpi_if_ours();

// From 0 for MPI_THREAD_SINGLE to kThreadMultiple.
inline constexpr int kThreadMultiple = 3;
int mpi_thread_level();

}  // namespace symalloc::transport
