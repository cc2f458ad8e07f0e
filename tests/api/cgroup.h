#pragma once

#include <string>

namespace symalloc::test {

// A new memory cgroup, of either version, below this process's own.
class Cgroup {
 public:
  // `limit` is a size such as "256M", or "" for none.
  explicit Cgroup(const std::string& limit);
  Cgroup(const Cgroup&) = delete;
  Cgroup& operator=(const Cgroup&) = delete;
  ~Cgroup();

  // "" if none could be made.
  const std::string& folder() const { return folder_; }

  // The start of a shell command whose rest runs in the group.
  std::string enter() const { return "echo $$ >" + folder_ + "/cgroup.procs && "; }

 private:
  std::string folder_;
};

}  // namespace symalloc::test
