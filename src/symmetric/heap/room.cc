#include "src/symmetric/heap/room.h"

#include <array>

#include "src/os/memory_headroom.h"

namespace symalloc::symmetric {
namespace {

// Batch systems nest three or four groups with a limit.
using CgroupLimits = std::array<os::CgroupLimit, 16>;
// Page tables and the file's index cost the kernel under 1% on top.
constexpr size_t kOverheadDivisor = 128;

size_t needed_by(size_t pes, Room::Need need) {
  const size_t bytes = pes == 1 ? need.own : need.average * pes;
  return bytes + bytes / kOverheadDivisor;
}

}  // namespace

Room::Room(const transport::Communicator& host) : pes_on_host_(static_cast<size_t>(host.size())) {
  CgroupLimits own;
  for (const os::CgroupLimit& limit : os::read_cgroup_limits(own)) pes_in_cgroup_[limit.group] = 0;
  for (const CgroupLimits& limits : host.gather(own)) {
    for (const os::CgroupLimit& limit : limits) {
      if (pes_in_cgroup_.contains(limit.group)) ++pes_in_cgroup_[limit.group];
    }
  }
}

std::optional<Shortage> Room::find_shortage(Need need) const {
  CgroupLimits limits;
  for (const auto& [group, limit, headroom] : os::read_cgroup_limits(limits)) {
    // A limit that has come since start-up may be for all of them.
    const size_t pes = pes_in_cgroup_.contains(group) ? pes_in_cgroup_.at(group) : pes_on_host_;
    const size_t needed = needed_by(pes, need);
    if (needed > headroom) return Shortage{Shortage::Of::kCgroup, pes, needed, headroom, limit};
  }
  const size_t needed = needed_by(pes_on_host_, need);
  const size_t available = os::available_memory().value_or(SIZE_MAX);
  if (needed > available) return Shortage{Shortage::Of::kHost, pes_on_host_, needed, available};
  return std::nullopt;
}

}  // namespace symalloc::symmetric
