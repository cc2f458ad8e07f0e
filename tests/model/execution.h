// What the compiler's hooks tell the checker.
#pragma once

#include <cstddef>

namespace symalloc::model {

// Each comes just before the access.
void on_plain_access(const void* address, size_t bytes, bool is_write);
// May run other threads first. `code` is where the operation is.
void before_atomic(const void* address, size_t bytes, bool may_write, const void* code);

enum class Effect { kLoad, kStore, kReadModifyWrite };
void after_atomic(const void* address, Effect effect, int memory_order);

}  // namespace symalloc::model
