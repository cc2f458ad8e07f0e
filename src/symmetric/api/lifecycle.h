// The life cycle of the job and of MPI, which starts and ends once though the program and the
// library may each ask for both, in any order. Each function below is an event.
//
//                  Idle               Running                      Ended        Aborting
//   start          -> Running         nests                        an error     nothing
//   finalize       an error           unnests, or -> Idle [1]      nothing      nothing [5]
//   MPI_Init       [2]                [2]                          [2]          [2]
//   MPI_Finalize   ends MPI           ends MPI [3], or puts off    ends MPI     nothing
//   MPI ends unseen                   between nodes -> Ended
//   global_exit    an error           -> Aborting                  an error     ends every PE [5]
//   exit, not 0                       -> Aborting
//   process ends   [4]                -> Ended [4]                 [4]          ends every PE
//
// [1] Then it ends MPI, if that was put off.
// [2] Starts MPI, unless we have.
// [3] If the job is on one node, and so does not need it.
// [4] Then it ends MPI, if we started it or its end was put off.
// [5] In an exit handler. Any other thread waits for the end.
#pragma once

#include <mpi.h>

#include <atomic>
#include <cstdint>

#include "src/symmetric/transport/wait.h"

namespace symalloc::shmem {

enum class Phase : uint8_t {
  kIdle,
  kRunning,
  kEnded,     // For good, and without the program's asking.
  kAborting,  // This PE will end the job once the exit handlers have run.
};

// Programs also ask for the first two after finalizing.
struct JobFacts {
  int own_pe = -1;
  int pes = 0;
  int thread_level = 0;
};

// Only the events write these.
__attribute__((visibility("hidden"))) inline constinit JobFacts last_job;
__attribute__((visibility("hidden"))) inline constinit std::atomic<Phase> phase = Phase::kIdle;

// Only the outermost start() looks at `communicator`.
void start(const char* routine, MPI_Comm communicator = MPI_COMM_WORLD);
// For start_pes: does nothing the second time, and leaves finalizing to the process's end.
void start_until_exit(const char* routine);
void finalize(const char* routine);
[[noreturn]] void global_exit(const char* routine, int status);

// These two return MPI's code.
int start_mpi_for_program(int* argc, char*** argv);
int end_mpi_for_program();

// Comes after the program's exit handlers and destructors and before MPI's, and may come twice.
void end_with_process();

// Whether the caller is clean-up code that runs after the job's end, or on the way to an abort. Its
// barriers, frees and finalizing would meet no PE, or one that is elsewhere, and so do nothing.
inline bool is_too_late() {
  const Phase now = phase.load(std::memory_order_relaxed);
  return now == Phase::kEnded || (now == Phase::kAborting && transport::gives_up_long_waits());
}

}  // namespace symalloc::shmem
