// What init.sh tells the tests that it runs.
#pragma once

#include <cstdlib>
#include <string>

namespace symalloc::test {

inline std::string variable_or_empty(const char* name) {
  const char* value = std::getenv(name);
  return value != nullptr ? value : "";
}

// The name of a file in conditions/, or "" outside the guest.
inline std::string guest_condition() { return variable_or_empty("GUEST_CONDITION"); }

inline bool is_in_guest() { return !guest_condition().empty(); }

// The limit on each test's cgroup, or "" for none.
inline std::string guest_memory_limit() { return variable_or_empty("GUEST_MEMORY_LIMIT"); }

}  // namespace symalloc::test
