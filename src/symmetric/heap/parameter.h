#pragma once

namespace symalloc::symmetric {

// An argument that names symmetric memory: how a message calls it, and what is done to the memory.
struct Parameter {
  enum class Use : bool { kRead, kWrite };

  const char* routine;
  const char* name;
  Use use = Use::kWrite;
};

constexpr Parameter dest_of(const char* routine) { return {routine, "dest"}; }
constexpr Parameter source_of(const char* routine) {
  return {routine, "source", Parameter::Use::kRead};
}

}  // namespace symalloc::symmetric
