// The end of a heap profile, by which pprof tells which file an address is in.
#pragma once

#include "src/base/output.h"

namespace symalloc::inspect {

// Copies a process's /proc/PID/maps, open as `maps`. Both pprofs cut a path at its first space, so
// code whose path has one is named by a link, which this makes in /tmp/symalloc-UID.
void write_mappings(Output& output, int maps);

}  // namespace symalloc::inspect
