// Checked mode: every block has guards, a record of its exact size and of where it was made, and a
// quarantine once freed. The search for leaks needs only the records.
#pragma once

#include <cstddef>

#include "src/inspect/block_records.h"
#include "src/inspect/layer.h"

namespace symalloc::inspect::checker {

struct Options {
  bool is_strict;  // Else it keeps records, and lets pass what the engine would.
  bool checks_families;
  void (*on_allocation)();  // May be null.
};

// Only before the engine has made a small block. Null if there is no memory.
const Layer* start(Options options);
BlockRecords& records();

// Aborts if any block, live or in quarantine, is damaged. Other threads may go on meanwhile.
void check_all();

// The rest may be called while it is off.

bool is_on();
bool is_strict();

// Says that every new and delete is ours. Another's might call malloc for the one, and not free for
// the other.
void trust_families();
// For a block that has just been made. It may be null, and is returned.
void* set_family(void* block, Family family);

void on_fork_in_child();

}  // namespace symalloc::inspect::checker
