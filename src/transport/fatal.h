// Ending the whole job.
#pragma once

#include "src/base/output.h"

namespace symalloc::transport {

// Ends every PE at once. The launcher exits with `status`.
[[noreturn]] void end_job(int status);

// Prints the parts as one line, and ends the job with status 1.
template <typename... Parts>
[[noreturn]] __attribute__((cold, noinline)) void fatal(Parts... parts) {
  (Message() << ... << parts);
  end_job(1);
}

}  // namespace symalloc::transport
