// Ending the whole job.
#pragma once

#include "src/base/output.h"

namespace symalloc::transport {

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
