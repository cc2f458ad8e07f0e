#include "src/private/user_heaps/registry.h"

#include <pthread.h>

#include <algorithm>
#include <bit>
#include <cstdint>
#include <utility>

#include "src/inspect/mapped.h"
#include "src/private/blocks/ring.h"
#include "src/private/user_heaps/address_map.h"
#include "src/private/user_heaps/shared.h"

namespace symalloc::user_heaps::registry {
namespace {

constinit Lock registry_lock;
struct alignas(kCacheLine) Gate : Lock {};
constinit std::array<Gate, tuning::kHeapsForCountedBlocks> gates{};
constinit Ring<Listing> listings;
// From the hash of each name to a heap that has it, beside which the next one goes.
constinit AddressMap<Listing*> namesakes;
using IdBits = std::array<uint64_t, (kShardIds - kFirstFreeId) / 64>;
constinit IdBits* taken_ids = nullptr;
constinit size_t first_word_with_room = 0;

// FNV-1a, and never 0.
uintptr_t hash_of(const inspect::HeapName& name) {
  uintptr_t hash = 0xcbf29ce484222325;
  for (const char* letter = name.data(); *letter != '\0'; ++letter)
    hash = (hash ^ static_cast<unsigned char>(*letter)) * 0x100000001b3;
  return hash | 1;
}

void before_fork() {
  for (Lock& gate : gates) gate.lock_uncounted();
  registry_lock.lock();
  for (Listing* listing = first(); listing != nullptr; listing = after(*listing))
    listing->lock->lock_uncounted();
  Lock::begin_fork();
}

void after_fork(bool is_child) {
  Lock::end_fork(is_child);
  for (Listing* listing = first(); listing != nullptr; listing = after(*listing))
    listing->lock->unlock_uncounted();
  registry_lock.unlock();
  for (Lock& gate : gates) gate.unlock_uncounted();
}

// Early, so that the locks are taken after most other handlers have taken theirs.
__attribute__((constructor(101))) void on_load() {
  pthread_atfork(
      before_fork, [] { after_fork(false); }, [] { after_fork(true); });
}

}  // namespace

SYMALLOC_SIGNPOST(kUserHeaps, UserHeap::layout(), listings);

Lock& lock() { return registry_lock; }

Lock& gate(size_t index) { return gates[index]; }

ShardId take_id() {
  if (taken_ids == nullptr) taken_ids = inspect::map_zeroed<IdBits>();
  if (taken_ids == nullptr) return 0;
  size_t& word = first_word_with_room;
  while (word < taken_ids->size() && (*taken_ids)[word] == ~uint64_t{0}) ++word;
  if (word == taken_ids->size()) return 0;
  const auto bit = static_cast<size_t>(std::countr_one((*taken_ids)[word]));
  (*taken_ids)[word] |= uint64_t{1} << bit;
  return static_cast<ShardId>(kFirstFreeId + 64 * word + bit);
}

void give_id(ShardId id) {
  if (id < kFirstFreeId) return;
  const size_t index = id - kFirstFreeId;
  (*taken_ids)[index / 64] &= ~(uint64_t{1} << index % 64);
  first_word_with_room = std::min(first_word_with_room, index / 64);
}

void add(Listing& listing) {
  SYMALLOC_ASSERT(listing.name[0] == '\0');
  listings.push_back(listing);
}

// The one that the table names is the last of its name.
void remove(Listing& listing) {
  const uintptr_t hash = hash_of(listing.name);
  Listing** last = listing.name[0] == '\0' ? nullptr : namesakes.find(hash);
  if (last != nullptr && *last == &listing) {
    const bool has_namesake = &listing != first() && listing.previous->name == listing.name;
    has_namesake ? void(*last = listing.previous) : namesakes.remove(hash);
  }
  listings.remove(listing);
}

bool rename(Listing& listing, const inspect::HeapName& name) {
  if (!namesakes.make_room()) return false;
  remove(listing);
  listing.name = name;
  Listing* last = name[0] == '\0' ? nullptr : std::exchange(namesakes.add(hash_of(name)), &listing);
  last == nullptr ? listings.push_back(listing) : listings.insert_after(*last, listing);
  return true;
}

Listing* first() { return listings.front(); }

Listing* after(const Listing& listing) { return listings.after(listing); }

}  // namespace symalloc::user_heaps::registry
