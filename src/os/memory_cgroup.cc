#include "src/os/memory_cgroup.h"

#include <optional>

#include "src/os/system_call.h"

namespace symalloc::os {
namespace {

using namespace std::string_view_literals;  // Their lengths take no call of strlen.

constexpr std::string_view kUsualMount = "/sys/fs/cgroup";
constexpr std::string_view kHybridMount = "/sys/fs/cgroup/unified";
constexpr std::string_view kVersion1Mount = "/sys/fs/cgroup/memory";

bool names_memory(std::string_view list) {
  while (!list.empty()) {
    if (is_same(take_field(list, ','), "memory"sv)) return true;
  }
  return false;
}

// So that every path is a series of "/name".
std::string_view without_lone_slash(std::string_view path) {
  return path.size() == 1 ? std::string_view() : path;
}

// A cgroup namespace begins the path of a group outside it with a "/.." for each level up.
size_t take_steps_up(std::string_view& path) {
  for (size_t steps = 0;; ++steps) {
    std::string_view rest = path;
    take_field(rest, '/');
    if (!is_same(take_field(rest, '/'), ".."sv)) return steps;
    path.remove_prefix("/.."sv.size());
  }
}

// mountinfo spells a space, tab, newline or backslash as a backslash and three octal digits.
char take_unescaped(std::string_view& text) {
  const bool is_escape = text[0] == '\\' && text.size() >= 4;
  const int code = is_escape ? (text[1] & 7) << 6 | (text[2] & 7) << 3 | (text[3] & 7) : text[0];
  text.remove_prefix(is_escape ? 4 : 1);
  return static_cast<char>(code);
}

struct Mount {
  std::string_view top;  // The group that appears at the mount point. Both are still escaped.
  std::string_view point;
};

// A line is "id parent device root point options [optional fields] - type source options".
std::optional<Mount> mount_of_hierarchy(std::string_view line, bool is_version1) {
  for (int field = 0; field < 3; ++field) take_field(line, ' ');
  const Mount mount{without_lone_slash(take_field(line, ' ')), take_field(line, ' ')};
  while (!line.empty() && !is_same(take_field(line, ' '), "-"sv)) continue;
  if (!is_same(take_field(line, ' '), is_version1 ? "cgroup"sv : "cgroup2"sv)) return std::nullopt;
  take_field(line, ' ');
  if (is_version1 && !names_memory(line)) return std::nullopt;
  return mount;
}

struct Descent {
  std::string_view path;
  bool reaches_group;
};

// The way down from a mount's top to the group; empty if the group is not under it.
std::optional<Descent> descent_to(std::string_view group, std::string_view top) {
  const size_t group_steps = take_steps_up(group);
  const size_t top_steps = take_steps_up(top);
  // An ancestor of the namespace. Its limits apply, but the names in between are hidden.
  if (top_steps > group_steps && top.empty()) return Descent{{}, false};
  if (top_steps != group_steps) return std::nullopt;
  for (; !top.empty(); group.remove_prefix(1)) {
    if (group.empty() || group[0] != take_unescaped(top)) return std::nullopt;
  }
  if (!group.empty() && group[0] != '/') return std::nullopt;
  return Descent{group, true};
}

}  // namespace

MemoryCgroup::MemoryCgroup(std::string_view root) {
  Path membership;
  read_membership(root, membership);
  if (membership.size() == 0) return;
  const std::string_view group = without_lone_slash(membership.view());

  // mountinfo can have thousands of lines. Version 1 would sort all a group's tasks to list them.
  if (!is_version1_) {
    assume_mount(root, kUsualMount, group);
    if (is_found() && lists_this_process()) return;
    mount_length_ = 0;
  }
  if (search_mounts(root, group)) return;

  const bool is_hybrid = (folder_.truncate(0) << root << kHybridMount).has("/cgroup.procs"sv);
  assume_mount(root, is_version1_ ? kVersion1Mount : is_hybrid ? kHybridMount : kUsualMount, group);
}

bool MemoryCgroup::go_to_parent() {
  size_t length = folder_.size();
  if (length <= mount_length_) return false;
  while (--length > mount_length_ && folder_.view()[length] != '/') continue;
  folder_.truncate(length);
  return true;
}

// A line is "id:controllers:path". Version 2 has the memory controller only if version 1 has not.
void MemoryCgroup::read_membership(std::string_view root, Path& group) {
  TextFile file(folder_ << root, "/proc/self/cgroup"sv);
  while (auto line = file.next_line()) {
    const bool is_version2 = is_same(take_field(*line, ':'), "0"sv);
    is_version1_ = names_memory(take_field(*line, ':'));
    if (is_version1_ || is_version2) group.truncate(0) << *line;
    if (is_version1_) return;
  }
}

// That the folder exists proves nothing: under a mount of a subtree, it may be another group's.
bool MemoryCgroup::lists_this_process() {
  const auto process = static_cast<uint64_t>(system_call(SYS_getpid));
  TextFile file(folder_, "/cgroup.procs"sv);
  while (const auto line = file.next_line()) {
    if (number_after({}, *line) == process) return true;
  }
  return false;
}

bool MemoryCgroup::search_mounts(std::string_view root, std::string_view group) {
  Path candidate(root);
  TextFile file(candidate, "/proc/self/mountinfo"sv);
  bool is_listed = false;
  size_t best_rank = 0;
  while (const auto line = file.next_line()) {
    std::optional<Mount> mount = mount_of_hierarchy(*line, is_version1_);
    if (!mount) continue;
    is_listed = true;
    const std::optional<Descent> descent = descent_to(group, mount->top);
    if (!descent) continue;

    candidate.truncate(0) << root;
    while (!mount->point.empty()) candidate << take_unescaped(mount->point);
    const size_t mount_length = candidate.size();
    candidate << descent->path;
    // A later mount may cover this one. Of those that show the group, the best shows most above it.
    const bool shows_group = descent->reaches_group && candidate.has("/cgroup.procs"sv);
    const size_t rank = shows_group ? 2 + descent->path.size() : 1;
    if (rank <= best_rank) continue;
    best_rank = rank;
    folder_.truncate(0) << candidate.view();
    mount_length_ = mount_length;
    if (shows_group && mount->top.empty()) break;
  }
  return is_listed;
}

void MemoryCgroup::assume_mount(std::string_view root, std::string_view mount_point,
                                std::string_view group) {
  if (take_steps_up(group) != 0) return;
  mount_length_ = (folder_.truncate(0) << root << mount_point).size();
  folder_ << group;
}

}  // namespace symalloc::os
