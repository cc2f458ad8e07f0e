// Ending the whole job.
#pragma once

#include <atomic>

#include "src/base/output.h"

namespace symalloc::transport {

// Whether a PE has said that it will end the job, once its exit handlers have run.
inline constinit std::atomic<bool> is_end_announced = false;

// Makes the other PEs of the node exit with a status. Null without a job.
inline constinit std::atomic<void (*)(int status)> end_neighbours = nullptr;

// Ends every PE at once. The launcher exits with `status`.
[[noreturn]] void end_job(int status);

// For a PE that knows that another will end the job. It must not go on into MPI_Finalize: an abort
// that finds a process waiting there can leave Open MPI's launcher deadlocked.
[[noreturn]] void await_end_of_job();

// Prints the parts as one line, and ends the job with status 1.
template <typename... Parts>
[[noreturn]] __attribute__((cold, noinline)) void fatal(Parts... parts) {
  (Message() << ... << parts);
  end_job(1);
}

}  // namespace symalloc::transport
