// Whether the host and the cgroups could back more of the heap. A memfd has no quota, and trying
// would call the OOM killer, so this is an estimate.
#pragma once

#include <cstddef>
#include <cstdint>
#include <map>
#include <optional>

#include "src/symmetric/transport/communicator.h"

namespace symalloc::symmetric {

// Why a PE cannot provide a block.
struct Shortage {
  enum class Of { kSetting, kAddressSpace, kCgroup, kHost };

  Of of = Of::kAddressSpace;
  size_t pes = 0;        // Those that share the cgroup or the host.
  size_t needed = 0;     // By them together. In bytes, as are the rest.
  size_t available = 0;  // To them.
  size_t limit = 0;
};

class Room {
 public:
  // Collective over the PEs of a host.
  explicit Room(const transport::Communicator& host);

  // What is still to be faulted in: of this PE's heap, and of the average one. All have the same
  // blocks, and what is resident already is no longer in any headroom.
  struct Need {
    size_t own;
    size_t average;
  };
  std::optional<Shortage> find_shortage(Need need) const;

 private:
  size_t pes_on_host_;
  std::map<uint64_t, size_t> pes_in_cgroup_;
};

}  // namespace symalloc::symmetric
