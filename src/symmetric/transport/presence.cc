#include "src/symmetric/transport/presence.h"

#include <thread>

#include "src/base/assertion.h"
#include "src/symmetric/transport/fatal.h"
#include "src/symmetric/transport/wait.h"

namespace symalloc::transport {
namespace {

// Set only while some PE has yet to come.
constexpr uint64_t kCalledOff = uint64_t{1} << 63;
constexpr uint64_t kNapsPerSecond = std::chrono::seconds(1) / kNap;

Presence* own_presence = nullptr;  // Published by the store to on_nap.

}  // namespace

Presence::Presence(const Node& node, Group& world, const Steward& steward)
    : steward_(steward),
      pes_(node.size()),
      own_pe_(static_cast<size_t>(world.rank())),
      memory_(node.share({world.identity(), node.id(), pes_},
                         sizeof(Counts) + pes_ * sizeof(std::atomic<bool>))) {
  SYMALLOC_ASSERT(world.is_on_one_node());
  own_presence = this;
  on_nap.store(note_nap);
}

Presence::~Presence() {
  on_nap.store(nullptr);
  has_left(own_pe_) = true;
}

bool Presence::meet_unless_awaited() {
  const uint64_t naps_before = counts().naps;
  ++counts().meeting;
  // Not by Backoff, whose naps would count.
  for (;; std::this_thread::sleep_for(kNap)) {
    uint64_t word = counts().meeting;
    if (word >= pes_) return word == pes_;
    if (counts().naps - naps_before > kNapsPerSecond * (pes_ - word)) {
      counts().meeting.compare_exchange_strong(word, word | kCalledOff);
    }
  }
}

// Once MPI has ended, the launcher takes an exit with 0 to be in order.
void Presence::note_nap() {
  if (++own_presence->counts().naps % kNapsPerSecond != 0) return;
  for (size_t pe = 0; pe < own_presence->pes_; ++pe) {
    if (!own_presence->steward_.is_at_work(static_cast<int>(pe)) && !own_presence->has_left(pe)) {
      fatal("PE ", pe, " has ended without shmem_finalize, and another waits");
    }
  }
}

}  // namespace symalloc::transport
