#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <string>

namespace symalloc::symmetric {

// The innermost of the program's frames.
class CallStack {
 public:
  static CallStack capture();

  bool operator<(const CallStack& other) const { return frames_ < other.frames_; }

  // A line for each frame, each after a line break.
  std::string describe() const;

 private:
  std::array<uintptr_t, 8> frames_{};  // Return addresses, and then zeros.
};

}  // namespace symalloc::symmetric
