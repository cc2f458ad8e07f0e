// What checked mode says before it aborts.
#pragma once

#include <cstddef>
#include <cstdint>

#include "src/inspect/guarded_block.h"

namespace symalloc::inspect {

// `block` is the one that covers the address or was once there, if there is one.
[[noreturn]] void die_of_bad_address(uintptr_t address, const GuardedBlock& block);
[[noreturn]] void die_of_wrong_size(const GuardedBlock& block, size_t stated_size);
[[noreturn]] void die_of_damage(const GuardedBlock& block, ptrdiff_t offset);

}  // namespace symalloc::inspect
