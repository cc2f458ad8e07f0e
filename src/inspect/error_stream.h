// Standard error, for a library that speaks last: coreutils close it on their way out.
#pragma once

namespace symalloc::inspect {

// Keeps a copy, which exec closes.
void keep_error_stream();
// For a forked child: a daemon must not hold its parent's pipe open.
void drop_kept_error_stream();

// A descriptor for what standard error was at keep_error_stream(), or -1. Never a file of the
// program's that has since taken the number.
int original_error_stream();

// Standard error if that is open, and else the original.
int current_error_stream();

}  // namespace symalloc::inspect
