// Turns the modes on, from the environment or by call, and does their work at exit.
#pragma once

#include <cstddef>

namespace symalloc::inspect {

// Whether blocks come from checked mode, AddressSanitizer or Memcheck. The answer never changes.
bool watches_every_block();

// These are the calls of <symalloc/inspect.h>, and return 0 or an errno as it describes.
int start_profile(size_t interval);
void stop_profile();
int write_profile(const char* path);
int check_heap();

}  // namespace symalloc::inspect
