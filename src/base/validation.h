// The costlier level of assertions. A validator walks a structure that the calling thread has to
// itself, and returns a description of the first damage that it finds, or null. It neither
// allocates nor writes. Validators live in headers, so a build that calls none holds none.
#pragma once

#include <cstddef>

#include "src/base/assertion.h"
#include "src/base/compiler.h"

#define SYMALLOC_VALIDATE(...)                                                      \
  (SYMALLOC_ASSERTION_LEVEL < 2                                                     \
       ? void()                                                                     \
       : ::symalloc::die_if_damaged(SYMALLOC_PLACE(__LINE__) "validation failed: ", \
                                    (__VA_ARGS__)))

namespace symalloc {

inline void die_if_damaged(const char* place, const char* damage) {
  if (damage != nullptr) die_of_own_bug(place, damage);
}

// Runs a validator of about so many steps: on every call while they are few, and else so seldom
// that a program's time does not grow with the square of its heap.
template <typename Validate>
const char* validate_at_a_pace(size_t steps, Validate validate) {
  constexpr size_t kStepsPerCall = 128;
  static SYMALLOC_THREAD_LOCAL size_t credit = 0;
  credit += kStepsPerCall;
  if (credit < steps) return nullptr;
  credit -= steps;
  return validate();
}

}  // namespace symalloc
