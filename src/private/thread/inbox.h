#pragma once

#include <algorithm>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <span>

#include "src/base/assertion.h"
#include "src/base/bits.h"
#include "src/base/callout.h"
#include "src/private/tuning.h"

namespace symalloc {

// Blocks on their way back to a shard. Anyone pushes, with one CAS a batch, and the shard's
// claimant takes everything at once, so there is no ABA problem.
//
// It is a list of two kinds of node, each linked through its first word: a bare freed block, or a
// parcel, which lists freed blocks that then need not be touched. A parcel is an ordinary block,
// and is itself freed once it has been read.
class Inbox {
 public:
  // Senders step in at this backlog.
  static constexpr size_t kHeavy = tuning::kHeavyInbox;
  static constexpr size_t weight_of(size_t blocks, size_t bytes) {
    return std::max(blocks, bytes / tuning::kBytesPerInboxWeight);
  }

  static constexpr size_t parcel_bytes(size_t blocks) { return (2 + blocks) * sizeof(void*); }

  // Both return the backlog's weight.
  size_t push_bare(std::span<void* const> blocks, size_t weight) {
    SYMALLOC_ASSERT(!blocks.empty());
    for (size_t i = 1; i < blocks.size(); ++i) words(blocks[i - 1])[0] = address_of(blocks[i]);
    return push(address_of(blocks.front()), blocks.back(), weight);
  }

  size_t push_parcel(void* parcel, std::span<void* const> blocks, size_t weight) {
    SYMALLOC_ASSERT(!blocks.empty() && (address_of(parcel) & kIsParcel) == 0);
    words(parcel)[1] = blocks.size();
    {
      const Callout callout;
      std::memcpy(words(parcel) + 2, blocks.data(), blocks.size_bytes());
    }
    return push(address_of(parcel) | kIsParcel, parcel, weight);
  }

  bool is_empty() const { return head_.load() == 0; }

  // Calls visit(node, contents) for each node, having done with its link.
  template <typename Visit>
  void take_all(Visit visit) {
    for (uintptr_t link = head_.exchange(0) & kLinkMask; link != 0;) {
      uintptr_t* node = pointer_to<uintptr_t>(link & ~kIsParcel);
      const size_t count = (link & kIsParcel) != 0 ? node[1] : 0;
      link = node[0];
      visit(node, std::span(reinterpret_cast<void* const*>(node + 2), count));
    }
  }

 private:
  // The head is a link with the backlog's weight above it, which saves a second atomic.
  static constexpr uintptr_t kIsParcel = 1;
  static constexpr size_t kWeightShift = 48;
  static constexpr uintptr_t kLinkMask = low_bits(kWeightShift);

  static uintptr_t* words(void* block) { return static_cast<uintptr_t*>(block); }

  size_t push(uintptr_t first_link, void* last_node, size_t weight) {
    SYMALLOC_ASSERT(first_link != 0 && first_link <= kLinkMask);
    uintptr_t head = head_.load(std::memory_order_relaxed);
    size_t backlog = 0;
    do {
      words(last_node)[0] = head & kLinkMask;
      backlog = std::min((head >> kWeightShift) + weight, kHeavy);
    } while (!head_.compare_exchange_weak(head, backlog << kWeightShift | first_link));
    return backlog;
  }

  // A push releases the nodes to take_all(). Sequentially consistent for SharedShard's sake: a
  // sender pushes and then looks at the shard, while a thread that leaves the shard then looks
  // here.
  std::atomic<uintptr_t> head_ = 0;
};

}  // namespace symalloc
