// What checked mode says before it aborts: the misuse, where it was found, and the block's history.
#pragma once

#include <cstddef>
#include <cstdint>

#include "src/inspect/guarded_block.h"

namespace symalloc::inspect {

// `block` is the one that covers the address or was once there, if there is one.
[[noreturn]] void die_of_bad_address(uintptr_t address, const GuardedBlock& block);
[[noreturn]] void die_of_wrong_size(const GuardedBlock& block, size_t stated_size);
[[noreturn]] void die_of_wrong_alignment(const GuardedBlock& block, size_t stated_alignment);
[[noreturn]] void die_of_wrong_family(const GuardedBlock& block, Family freed_by);
[[noreturn]] void die_of_wrong_heap(uintptr_t address, const GuardedBlock& block);
[[noreturn]] void die_of_damage(const GuardedBlock& block, ptrdiff_t offset);

}  // namespace symalloc::inspect
