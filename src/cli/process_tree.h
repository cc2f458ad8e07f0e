#pragma once

#include <sys/types.h>

#include <cstddef>
#include <set>
#include <vector>

#include "src/cli/process.h"

namespace symalloc::cli {

// A command with all that it starts. Whatever still runs when this ends unfinished is killed.
class ProcessTree {
 public:
  ProcessTree(Launch launch, Keeper keeper);
  ProcessTree(const ProcessTree&) = delete;
  ProcessTree& operator=(const ProcessTree&) = delete;
  ~ProcessTree() { kill_all(); }

  Process& keeper() { return keeper_; }

  // A page that several of them share counts once. So do files: as many pages as any one has.
  size_t resident_bytes();
  void signal_all(int number);
  void kill_all();

 private:
  // Each comes after its parent.
  const std::vector<pid_t>& members();

  Process keeper_;
  std::vector<pid_t> members_;
  std::set<pid_t> strangers_;
};

}  // namespace symalloc::cli
