#include "src/private/user_heaps/registry.h"

#include <pthread.h>

#include <algorithm>
#include <bit>
#include <cstdint>

#include "src/private/blocks/ring.h"

namespace symalloc::user_heaps::registry {
namespace {

constinit Lock registry_lock;
// By a hash of the name. The first has the heaps without one.
constinit std::array<Ring<Listing>, 128> buckets{};
constinit std::array<uint64_t, (kShardIds - kFirstFreeId) / 64> taken_ids{};
constinit size_t first_word_with_room = 0;

size_t bucket_of(const Listing& listing) {
  size_t hash = 0;
  for (const char* letter = listing.name.data(); *letter != '\0'; ++letter)
    hash = hash * 31 + static_cast<unsigned char>(*letter);
  return listing.name[0] == '\0' ? 0 : 1 + hash % (buckets.size() - 1);
}

Listing* first_from(size_t bucket) {
  while (bucket < buckets.size() && buckets[bucket].front() == nullptr) ++bucket;
  return bucket < buckets.size() ? buckets[bucket].front() : nullptr;
}

void before_fork() {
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
}

// Early, so that the locks are taken after most other handlers have taken theirs.
__attribute__((constructor(101))) void on_load() {
  pthread_atfork(
      before_fork, [] { after_fork(false); }, [] { after_fork(true); });
}

}  // namespace

Lock& lock() { return registry_lock; }

ShardId take_id() {
  size_t& word = first_word_with_room;
  while (word < taken_ids.size() && taken_ids[word] == ~uint64_t{0}) ++word;
  if (word == taken_ids.size()) return 0;
  const auto bit = static_cast<size_t>(std::countr_one(taken_ids[word]));
  taken_ids[word] |= uint64_t{1} << bit;
  return static_cast<ShardId>(kFirstFreeId + 64 * word + bit);
}

void give_id(ShardId id) {
  if (id < kFirstFreeId) return;
  const size_t index = id - kFirstFreeId;
  taken_ids[index / 64] &= ~(uint64_t{1} << index % 64);
  first_word_with_room = std::min(first_word_with_room, index / 64);
}

void add(Listing& listing) {
  Ring<Listing>& bucket = buckets[bucket_of(listing)];
  Listing* namesake = bucket.front();
  while (namesake != nullptr && namesake->name != listing.name) namesake = bucket.after(*namesake);
  // The name that is in use comes first, so the search is short.
  if (namesake != nullptr) bucket.rotate_to(*namesake);
  bucket.push_front(listing);
}

void remove(Listing& listing) { buckets[bucket_of(listing)].remove(listing); }

Listing* first() { return first_from(0); }

Listing* after(const Listing& listing) {
  const size_t bucket = bucket_of(listing);
  Listing* next = buckets[bucket].after(listing);
  return next != nullptr ? next : first_from(bucket + 1);
}

}  // namespace symalloc::user_heaps::registry
