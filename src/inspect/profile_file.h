// Where the profile goes.
//
// The first process writes FILE itself. Any other writes FILE.PID, or FILE.peRANK.PID in an MPI
// job, where only rank 0 can be the first. A process that replaces itself by exec stays the first.
#pragma once

#include "src/inspect/tallies.h"

namespace symalloc::inspect::profile_file {

// Settles the name, so that chdir does not change it, and leaves a mark in the environment that
// tells descendants that it is taken. Returns 0 or an errno.
int claim(const char* file);
bool is_claimed();

// These return 0 or an errno.
int write(const char* path, Moment moment);
// To this process's file. Also says on standard error why it could not.
int write_claimed(Moment moment);

}  // namespace symalloc::inspect::profile_file
