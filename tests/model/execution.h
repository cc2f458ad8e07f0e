// What the compiler's hooks and the kernel's stand-in need of the checker.
#pragma once

#include <cstddef>
#include <cstdint>

#include "src/private/pages/units.h"
#include "src/private/tuning.h"

namespace symalloc::model {

// The addresses that are watched. allocate_shared() uses the last region, so the pool's line begins
// in the first.
inline constexpr size_t kSpaceBytes = align_up(tuning::kLineLength, kRegionSize) + kRegionSize;
uintptr_t space_start();

// Each comes just before the access.
void on_plain_access(const void* address, size_t bytes, bool is_write);
// May run other threads first. `code` is where the operation is.
void before_atomic(const void* address, size_t bytes, bool may_write, const void* code);

enum class Effect { kLoad, kStore, kReadModifyWrite };
void after_atomic(const void* address, Effect effect, int memory_order);

}  // namespace symalloc::model
