// How much more memory the process can touch before the kernel must swap or kill.
//
// Safe inside malloc: these never allocate, lock, change errno or act on a thread's cancellation,
// and use under 2 KiB of stack. Each call reads several small files, so call them sparingly.
#pragma once

#include <cstdint>
#include <optional>
#include <string_view>

namespace symalloc::os {

// In both, `root` goes before "/proc" and "/sys", so that tests can lay out files of their own.

// The kernel's MemAvailable in bytes; empty if /proc is not there.
std::optional<uint64_t> available_memory(std::string_view root = "");

struct CgroupHeadroom {
  uint64_t limit;
  uint64_t headroom;  // The limit less the use, where file cache does not count as use.
};

// Of the process's memory cgroup (v1 or v2) and its ancestors, the one with the least headroom.
// Empty if none has a limit.
std::optional<CgroupHeadroom> cgroup_headroom(std::string_view root = "");

}  // namespace symalloc::os
