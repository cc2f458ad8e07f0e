// Finds the folders of the process's memory cgroup and its ancestors. Safe inside malloc.
#pragma once

#include <cstddef>
#include <string_view>

#include "src/os/text_file.h"

namespace symalloc::os {

class MemoryCgroup {
 public:
  // Starts at the process's own group. If a cgroup namespace hides the names that lead there from
  // the mount point, it starts at the mount point. `root` goes before every path.
  explicit MemoryCgroup(std::string_view root);

  bool is_found() const { return mount_length_ != 0; }
  bool is_version1() const { return is_version1_; }

  // It may not exist, where the mount's root is unknown. Going up still ends at the mount point.
  Path& folder() { return folder_; }
  // False at the mount point.
  bool go_to_parent();

 private:
  // `group` is the path in /proc/self/cgroup. Each of these has a file's buffer on the stack, and
  // inlined they might all have at once.
  [[gnu::noinline]] void read_membership(std::string_view root, Path& group);
  [[gnu::noinline]] bool lists_this_process();
  // False if no mount of the hierarchy is listed.
  [[gnu::noinline]] bool search_mounts(std::string_view root, std::string_view group);

  void assume_mount(std::string_view root, std::string_view mount_point, std::string_view group);

  Path folder_;
  size_t mount_length_ = 0;  // How much of folder_ is the mount point.
  bool is_version1_ = false;
};

}  // namespace symalloc::os
