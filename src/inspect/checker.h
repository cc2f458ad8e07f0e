// Checked mode: every block has guards, a record of its exact size, and a quarantine once freed.
#pragma once

#include <cstddef>

#include "src/inspect/layer.h"

namespace symalloc::inspect::checker {

// Only before the engine has made a small block. Null if there is no memory.
const Layer* start();
bool is_on();

// Aborts if any block, live or in quarantine, is damaged. Other threads may go on meanwhile.
void check_all();

// The rest may be called while it is off.

// What the engine counts as live, though the program has freed it.
size_t quarantined_bytes();
void on_fork_in_child();

}  // namespace symalloc::inspect::checker
