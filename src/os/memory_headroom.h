// How much more memory the process can touch before the kernel must throttle, swap or kill.
//
// Safe inside malloc: these never allocate, lock, change errno, act on a thread's cancellation or
// call libc, and use under 3.5 KiB of stack. Each call reads several files, so call them sparingly.
#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <string_view>

namespace symalloc::os {

// In each, `root` goes before every path, so that tests can lay out files of their own.

// The kernel's MemAvailable in bytes; empty if /proc is not there.
std::optional<uint64_t> available_memory(std::string_view root = {});

// A headroom is the limit less the use, where the caches that the kernel can drop are not use.
struct CgroupHeadroom {
  // Where the kernel starts to throttle or to kill, whichever is lower. Caches stay under it.
  uint64_t limit = UINT64_MAX;
  uint64_t headroom = UINT64_MAX;
};

// That of the one with the least, of the process's memory cgroup (v1 or v2) and its ancestors.
// Empty if none has a limit.
std::optional<CgroupHeadroom> cgroup_headroom(std::string_view root = {});

// Where the kernel starts to kill. memory.high kills nothing, and so is no reason to refuse memory.
struct CgroupLimit {
  uint64_t group = 0;  // Names it to every process of the host. Never 0.
  uint64_t limit = UINT64_MAX;
  uint64_t headroom = UINT64_MAX;
};

// Of those same groups, each that has such a limit, from the process's own upwards for as long as
// there is room. Returns the part that it has filled.
std::span<CgroupLimit> read_cgroup_limits(std::span<CgroupLimit> room, std::string_view root = {});

}  // namespace symalloc::os
