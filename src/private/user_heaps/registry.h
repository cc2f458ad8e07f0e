// The heaps that have a lock: for fork, a trim of the process, and the statistics.
#pragma once

#include <array>
#include <cstddef>

#include "src/inspect/named_heaps.h"
#include "src/private/blocks/labels.h"
#include "src/private/user_heaps/locks.h"

namespace symalloc::user_heaps {

class UserHeap;

struct Listing {
  UserHeap* heap = nullptr;
  Lock* lock = nullptr;
  inspect::HeapName name{};
  Listing* next = nullptr;  // On a Ring.
  Listing* previous = nullptr;
};

namespace registry {

// The ids below this are fixed: those of the heaps for counted blocks.
inline constexpr ShardId kFirstFreeId = kMaxShards + tuning::kHeapsForCountedBlocks;

// It is taken before any heap's, and the rest is for whoever holds it.
Lock& lock();

ShardId take_id();  // 0 if there is none left.
void give_id(ShardId id);

void add(Listing& listing);
void remove(Listing& listing);

// Heaps of one name follow each other.
Listing* first();
Listing* after(const Listing& listing);

}  // namespace registry
}  // namespace symalloc::user_heaps
