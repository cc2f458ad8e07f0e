// What the PEs of a job on one node know of each other without MPI, which such a job may outlive:
// whether one has died, and whether one is stuck in a wait.
#pragma once

#include <atomic>
#include <cstdint>

#include "src/symmetric/transport/group.h"
#include "src/symmetric/transport/node.h"
#include "src/symmetric/transport/steward.h"

namespace symalloc::transport {

// A process has at most one.
class Presence {
 public:
  Presence(const Node& node, Group& world, const Steward& steward);  // Collective.
  Presence(const Presence&) = delete;
  Presence& operator=(const Presence&) = delete;
  // Only after the last barrier. The process may end from then on.
  ~Presence();

  // Only once. True when all PEs have called. False for all of them if one stays in a wait instead,
  // which may well be for a PE that is here.
  bool meet_unless_awaited();

 private:
  struct Counts {
    std::atomic<uint64_t> meeting;  // Those who have come, and kCalledOff.
    std::atomic<uint64_t> naps;     // Of all PEs' long waits.
  };

  static void note_nap();
  Counts& counts() const { return *memory_.as<Counts>(); }
  // In good order, and so before its steward stops.
  std::atomic<bool>& has_left(size_t pe) const {
    return reinterpret_cast<std::atomic<bool>*>(&counts() + 1)[pe];
  }

  const Steward& steward_;
  size_t pes_;
  size_t own_pe_;
  CommonMemory memory_;
};

}  // namespace symalloc::transport
