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

// Inside malloc and free, a thread holds one of these before it takes any other lock, and a fork
// takes them first. So such a thread never waits for a fork, which may be waiting for a lock that
// it holds: one of stdio's, say.
Lock& gate(size_t index);

// It is taken before any heap's, and the rest is for whoever holds it.
Lock& lock();

ShardId take_id();  // 0 if there is none left.
void give_id(ShardId id);

void add(Listing& listing);                                    // It has no name yet.
bool rename(Listing& listing, const inspect::HeapName& name);  // False if there is no memory.
void remove(Listing& listing);

// Heaps of one name follow each other.
Listing* first();
Listing* after(const Listing& listing);

}  // namespace registry
}  // namespace symalloc::user_heaps
