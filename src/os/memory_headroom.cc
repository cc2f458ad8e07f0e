#include "src/os/memory_headroom.h"

#include <fcntl.h>
#include <sys/stat.h>

#include <algorithm>

#include "src/base/bits.h"
#include "src/os/memory_cgroup.h"
#include "src/os/system_call.h"
#include "src/os/text_file.h"

namespace symalloc::os {
namespace {

using namespace std::string_view_literals;  // Their lengths take no call of strlen.

// cgroup v1 spells "no limit" as the largest whole number of pages below 2^63.
constexpr uint64_t kUnlimited = uint64_t{1} << 62;

// What the files of one group say.
struct Level {
  uint64_t hard_limit = kUnlimited;
  uint64_t high = kUnlimited;
  uint64_t used = 0;
  bool may_inherit_limit = true;
};

// In both versions, the keys for file cache leave out shared memory, which cannot be dropped.
Level read_version2(Path& folder) {
  Level level;
  level.hard_limit = read_number(folder, "/memory.max"sv).value_or(kUnlimited);
  level.high = read_number(folder, "/memory.high"sv).value_or(kUnlimited);
  if (std::min(level.hard_limit, level.high) >= kUnlimited) return level;
  level.used = read_number(folder, "/memory.current"sv).value_or(0);
  TextFile stat(folder, "/memory.stat"sv);
  while (const auto line = stat.next_line()) {
    for (const auto key : {"active_file "sv, "inactive_file "sv, "slab_reclaimable "sv}) {
      level.used = subtract_or_zero(level.used, number_after(key, *line).value_or(0));
    }
  }
  return level;
}

// Version 1 does not say how much of the kernel's memory is reclaimable, so all of it is use.
Level read_version1(Path& folder) {
  Level level;
  level.hard_limit = read_number(folder, "/memory.limit_in_bytes"sv).value_or(kUnlimited);
  level.used = read_number(folder, "/memory.usage_in_bytes"sv).value_or(0);
  TextFile stat(folder, "/memory.stat"sv);
  while (const auto line = stat.next_line()) {
    for (const auto key : {"total_active_file "sv, "total_inactive_file "sv}) {
      level.used = subtract_or_zero(level.used, number_after(key, *line).value_or(0));
    }
    // It covers ancestors above the mount too. What their other children use is unknown.
    if (const auto lowest = number_after("hierarchical_memory_limit "sv, *line)) {
      level.hard_limit = std::min(level.hard_limit, *lowest);
      level.may_inherit_limit = *lowest < kUnlimited;
    }
  }
  return level;
}

// Not inlined, so that its buffers are not on the stack while the group is being looked for.
template <typename Visit>
[[gnu::noinline]] void for_each_level(MemoryCgroup& group, Visit visit) {
  if (!group.is_found()) return;
  Level level;
  do {
    level = group.is_version1() ? read_version1(group.folder()) : read_version2(group.folder());
    visit(level);
  } while (level.may_inherit_limit && group.go_to_parent());
}

// The same whichever mount or namespace it is seen through.
uint64_t inode_of(Path& folder) {
  struct stat status {};
  const long descriptor = folder.open(""sv, O_PATH);
  if (descriptor < 0) return 0;
  system_call(SYS_fstat, descriptor, &status);
  system_call(SYS_close, descriptor);
  return status.st_ino;
}

}  // namespace

std::optional<uint64_t> available_memory(std::string_view root) {
  Path path(root);
  const std::optional<uint64_t> kib = read_number(path, "/proc/meminfo"sv, "MemAvailable:"sv);
  if (!kib) return std::nullopt;
  return *kib * kKiB;
}

std::optional<CgroupHeadroom> cgroup_headroom(std::string_view root) {
  MemoryCgroup group(root);
  CgroupHeadroom tightest;
  for_each_level(group, [&](const Level& level) {
    const uint64_t limit = std::min(level.hard_limit, level.high);
    const uint64_t headroom = subtract_or_zero(limit, level.used);
    if (limit < kUnlimited && headroom < tightest.headroom) tightest = {limit, headroom};
  });
  if (tightest.limit >= kUnlimited) return std::nullopt;
  return tightest;
}

std::span<CgroupLimit> read_cgroup_limits(std::span<CgroupLimit> room, std::string_view root) {
  MemoryCgroup group(root);
  size_t count = 0;
  for_each_level(group, [&](const Level& level) {
    if (level.hard_limit >= kUnlimited || count == room.size()) return;
    room[count++] = {inode_of(group.folder()) + 1, level.hard_limit,
                     subtract_or_zero(level.hard_limit, level.used)};
  });
  return room.first(count);
}

}  // namespace symalloc::os
