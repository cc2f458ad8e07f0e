// PEs that make collective calls together, and their barrier.
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "src/base/compiler.h"
#include "src/symmetric/transport/call.h"
#include "src/symmetric/transport/communicator.h"
#include "src/symmetric/transport/members.h"
#include "src/symmetric/transport/node.h"

namespace symalloc::transport {

bool is_within(const Node& node, const Members& members);

// The barrier carries one word from each PE: a digest of its call, and whether the call worked
// there. So one exchange synchronises, catches PEs that disagree, and spreads a failure to all.
// It runs on shared flags within a node, and on MPI between one leader of each node.
//
// A group on one node never calls MPI, and so outlives it. One thread at a time may use a group.
class Group {
 public:
  // Collective. `origin` tells apart the groups of the same members that threads make at once.
  // `communicator` has the members, and is needed only if they are on several nodes.
  Group(const Node& node, const Members& members, uint64_t origin, Communicator communicator = {});

  const Members& members() const { return members_; }
  int rank() const { return rank_; }
  int size() const { return members_.size; }
  bool is_on_one_node() const { return neighbours_.count == static_cast<size_t>(size()); }
  const Communicator& communicator() const { return communicator_; }  // Empty on one node.
  // The same for the members on this node, and for no other group.
  uint64_t identity() const { return memory_.identity(); }

  // Returns once all members have called, and says whether all succeeded. Their earlier stores are
  // then visible. If their calls differ it ends the job, and names two that do.
  bool agree(const Call& call, bool succeeded = true) {
    arrive(call, succeeded);
    // A look at the flags that ran ahead of the store would fetch their line just to read it, and
    // the store would then have to fetch it again. Between distant cores that costs a half more.
    hold_back_loads();
    return depart(call);
  }

  // The two halves of agree(). Private work between them overlaps with the wait.
  void arrive(const Call& call, bool succeeded) {
    word_ = (call.digest() & kDigest) | (succeeded ? 0 : kFailed) | (++round_ & kRound);
    // Pairs with the acquires in depart() and read().
    flag(neighbours_.own_index).store(word_, std::memory_order_release);
  }
  bool depart(const Call& call);

  // The small collectives, as Communicator has them.
  bool all(bool holds) { return agree(kOwnCall, holds); }
  int64_t min(int64_t value);
  template <typename Value>
  std::vector<Value> gather(const Value& own) {
    static_assert(sizeof own <= kLargestValue);
    if (!is_on_one_node()) return communicator_.gather(own);
    std::vector<Value> values(neighbours_.count);
    gather_on_node(values.data(), &own, sizeof own);
    return values;
  }
  template <typename Value>
  Value broadcast(const Value& value, int root) {
    if (!is_on_one_node()) return communicator_.broadcast(value, root);
    return gather(value)[static_cast<size_t>(root)];
  }

 private:
  static constexpr uint64_t kRound = 3;
  static constexpr uint64_t kFailed = 4;
  static constexpr uint64_t kDiffers = 8;
  static constexpr uint64_t kDigest = ~uint64_t{15};
  static constexpr size_t kLargestValue = 256;
  static constexpr Call kOwnCall{"a collective routine", Operation::kStep};

  // The members on this node. The first of them is the leader.
  struct Neighbours {
    Neighbours(const Node& node, const Members& members);

    size_t count = 0;
    size_t own_index = 0;
    int leader = 0;
  };

  // The common memory has two sets of flags, and room for values.
  //
  // Each neighbour has a flag, and so has the leader's verdict. Odd and even rounds have a set
  // each: a PE can be one round ahead of one that still reads, but never two.
  std::atomic<uint64_t>& flag(size_t index) const {
    return memory_.as<std::atomic<uint64_t>>()[(round_ & 1) * set_length_ + index];
  }
  size_t values_offset() const { return 2 * set_length_ * sizeof(uint64_t); }

  bool await_verdict(const Call& call);
  uint64_t read(size_t index) const;
  uint64_t verdict_of_node() const;
  uint64_t verdict_of_nodes(uint64_t own_verdict) const;
  void gather_on_node(void* values, const void* own, size_t bytes);
  [[noreturn]] void report_disagreement(const Call& call);

  Members members_;
  int rank_;
  Neighbours neighbours_;
  bool is_small_;  // On one node, with all flags in one line. Each member then reads them itself.
  size_t set_length_;
  CommonMemory memory_;
  uint64_t round_ = 0;
  uint64_t word_ = 0;
  Communicator communicator_;
  Communicator leaders_;
};

// Each member of a group on one node passes a file, and gets those of all, by rank.
std::vector<os::SharedFile> exchange_files(Group& neighbours, const os::SharedFile& own);

}  // namespace symalloc::transport
