// Sees to it that a row of a comparison measures the allocator that it names.
#pragma once

#include <functional>
#include <string>
#include <vector>

#include "src/cli/allocators.h"
#include "src/cli/program.h"

namespace symalloc::cli {

struct Preloads {
  Environment environment;
  std::string obstacle = {};           // Why the command would not be on the allocator.
  std::vector<std::string> gaps = {};  // The same for programs that it starts.
};

// What a command loads, and so which other ways to memory it has than malloc.
class Survey {
 public:
  // Throws if the command does not exist, or if no preload can reach it.
  explicit Survey(const std::string& command);

  // Learns from a run what it starts and what it opens. Returns whether there was any news.
  bool observe(Environment environment, const std::function<void(const Environment&)>& run);

  Preloads preloads_for(const Allocator& allocator) const;

 private:
  void add(const Program& program);

  std::vector<Program> programs_;  // The command's own is the first.
  bool uses_tbb_ = false;
};

}  // namespace symalloc::cli
