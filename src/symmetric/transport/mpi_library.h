// Starting and ending MPI itself, below the names that the program and its tools call.
//
// All of this layer calls MPI by its PMPI_ names. A tool then sees the program's calls alone, and
// none before the MPI_Init or after the MPI_Finalize that it saw.
#pragma once

namespace symalloc::transport {

// MPI's own definition of a name, whoever else has one. Null if it has none.
void* find_in_mpi(const char* name);

bool has_mpi_started();
bool has_mpi_ended();

// These two return MPI's code. The progress thread needs MPI_THREAD_MULTIPLE, so that is asked for
// whatever the program would settle for.
int start_mpi(int* argc, char*** argv);
int end_mpi();

// Whoever ends it. MPI still works during the call.
void call_as_mpi_ends(void (*function)());

// Has the launcher kill every process. It may return.
void abort_mpi(int status);

// From 0 for MPI_THREAD_SINGLE to kThreadMultiple.
inline constexpr int kThreadMultiple = 3;
int mpi_thread_level();

}  // namespace symalloc::transport
