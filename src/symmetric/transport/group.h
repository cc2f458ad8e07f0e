// PEs that make collective calls together, and their barrier.
#pragma once

#include <atomic>
#include <cstdint>

#include "src/symmetric/transport/call.h"
#include "src/symmetric/transport/communicator.h"
#include "src/symmetric/transport/node.h"

namespace symalloc::transport {

// The barrier carries one word from each PE: a digest of its call, and whether the call worked
// there. So one exchange synchronises, catches PEs that disagree, and spreads a failure to all.
// It runs on shared flags within a node, and on MPI between one leader of each node.
//
// One thread at a time may use a group.
class Group {
 public:
  // `own_pe` is this PE's number in the whole job, for messages.
  Group(Communicator members, const Node& node, int own_pe);

  const Communicator& communicator() const { return members_; }
  int rank() const { return members_.rank(); }
  int size() const { return members_.size(); }
  bool is_on_one_node() const { return neighbours_ == static_cast<size_t>(size()); }

  // Returns once all members have called, and says whether all succeeded. Their earlier stores are
  // then visible. If their calls differ it ends the job, and names two that do.
  bool agree(const Call& call, bool succeeded = true) {
    arrive(call, succeeded);
    return depart(call);
  }

  // The two halves of agree(). Private work between them overlaps with the wait.
  void arrive(const Call& call, bool succeeded) {
    word_ = (call.digest() & kDigest) | (succeeded ? 0 : kFailed) | (++round_ & kRound);
    // Pairs with the acquire in read().
    flag(own_index_).store(word_, std::memory_order_release);
  }
  bool depart(const Call& call);

 private:
  static constexpr uint64_t kRound = 3;
  static constexpr uint64_t kFailed = 4;
  static constexpr uint64_t kDiffers = 8;
  static constexpr uint64_t kDigest = ~uint64_t{15};

  Group(Communicator& members, const Communicator& neighbours, int own_pe);

  // Each neighbour has a flag, and so has the leader's verdict. Odd and even rounds have a set
  // each: a PE can be one round ahead of one that still reads, but never two.
  std::atomic<uint64_t>& flag(size_t index) const {
    return flags_.as<std::atomic<uint64_t>>()[(round_ & 1) * set_length_ + index];
  }
  uint64_t read(size_t index) const;
  uint64_t verdict_of_node() const;
  uint64_t verdict_of_nodes(uint64_t own_verdict) const;
  [[noreturn]] void report_disagreement(const Call& call) const;

  size_t neighbours_;  // The members on this node.
  size_t own_index_;   // Among those. The first is the leader.
  size_t set_length_;
  CommonMemory flags_;
  Communicator members_;
  Communicator leaders_;
  int own_pe_;
  uint64_t round_ = 0;
  uint64_t word_ = 0;
};

}  // namespace symalloc::transport
