// How much more memory the process can touch before the kernel must throttle, swap or kill.
//
// Safe inside malloc: these never allocate, lock, change errno, act on a thread's cancellation or
// call libc, and use under 3.5 KiB of stack. Each call reads several files, so call them sparingly.
#pragma once

#include <cstdint>
#include <optional>
#include <string_view>

namespace symalloc::os {

// In both, `root` goes before every path, so that tests can lay out files of their own.

// The kernel's MemAvailable in bytes; empty if /proc is not there.
std::optional<uint64_t> available_memory(std::string_view root = {});

// A headroom is the limit less the use, where the caches that the kernel can drop are not use.
struct CgroupHeadroom {
  // Where the kernel starts to throttle or to kill, whichever is lower. Caches stay under it.
  uint64_t limit = UINT64_MAX;
  uint64_t headroom = UINT64_MAX;
  // Without memory.high, which kills nothing and so is no reason to refuse memory.
  uint64_t hard_limit = UINT64_MAX;
  uint64_t hard_headroom = UINT64_MAX;
};

// Each pair is from the one with the least such headroom, of the process's memory cgroup (v1 or v2)
// and its ancestors. Empty if none has a limit.
std::optional<CgroupHeadroom> cgroup_headroom(std::string_view root = {});

}  // namespace symalloc::os
