#include "src/inspect/profiler.h"

#include <pthread.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstdlib>
#include <cstring>

#include "src/base/saved_errno.h"
#include "src/inspect/block_table.h"
#include "src/inspect/mapped.h"
#include "src/inspect/sample_clock.h"
#include "src/inspect/unwinder.h"
#include "src/os/clock.h"
#include "src/os/thread.h"
#include "src/private/process/blocks.h"
#include "src/private/process/state.h"

namespace symalloc::inspect::profiler {
namespace {

constexpr size_t kDepth = 61;

// A block of the engine's.
struct Sample {
  size_t size;
  const void* caller;
  SiteId site;
};

struct Profile {
  Tallies tallies;
  Relaxed<bool> is_sampling;
  Relaxed<bool> is_completed;
  Unwinder* unwinder;
  BlockTable samples;
  BlockTable symmetric_samples;  // Those blocks are not spread out for being sampled.
};
// Set once. The store releases the interval, the unwinder and the tables' granules.
constinit std::atomic<Profile*> the_profile = nullptr;
Profile& profile() { return *the_profile.load(std::memory_order_acquire); }
constinit std::atomic<const Tallies*> tallies_for_outsiders = nullptr;

SYMALLOC_THREAD_LOCAL SampleClock sample_clock;

// For a thread without a cache, and in checked mode, where no call may take a fast path.
SYMALLOC_THREAD_LOCAL size_t uncached_bytes_to_sample = 0;

SYMALLOC_NOINLINE size_t next_mark() {
  if (!sample_clock.has_seed()) {
    sample_clock.seed(os::this_thread_identity() * os::now_ms() ^ address_of(&sample_clock));
  }
  return sample_clock.next_mark(profile().tallies.interval);
}

// A countdown of 0 has not begun.
bool is_due(size_t size, size_t& countdown) {
  if (countdown == 0) countdown = next_mark();
  if (size < countdown) {
    countdown -= size;
    return false;
  }
  countdown = next_mark();
  return profile().is_sampling.get();
}

// The inline paths count this one down too. Marks have no memory, so it may change threads.
bool is_due(size_t size) {
  ThreadCache* cache = process::this_thread_cache();
  return is_due(size, cache != nullptr ? cache->bytes_to_sample() : uncached_bytes_to_sample);
}

// Ignores null.
void drop(Sample* sample) {
  if (sample == nullptr) return;
  profile().tallies.remove(sample->site, sample->size);
  process::deallocate(sample);
}

void attach(void* block, Sample* sample, BlockTable& samples = profile().samples) {
  BlockTable::Entry* entry = samples.ensure(address_of(block));
  if (entry == nullptr) return drop(sample);
  entry->store(address_of(sample), std::memory_order_release);
}

// Null if the block has none.
Sample* detach(void* block, BlockTable& samples = profile().samples) {
  BlockTable::Entry* entry = samples.find(address_of(block));
  const uint64_t word = entry == nullptr ? 0 : entry->load(std::memory_order_relaxed);
  return word != 0 && samples.claim(*entry, word) ? pointer_to<Sample>(word) : nullptr;
}

void add_sample(void* block, size_t size, const void* caller, Stack stack, BlockTable& samples) {
  const SavedErrno saved_errno;
  auto* sample = static_cast<Sample*>(process::allocate(sizeof(Sample)));
  if (sample == nullptr) return;
  *sample = {size, caller, profile().tallies.add(stack, size)};
  sample->site != 0 ? attach(block, sample, samples) : process::deallocate(sample);
}

void take_sample(void* block, size_t size, const void* caller,
                 BlockTable& samples = profile().samples) {
  const SavedErrno saved_errno;
  std::array<uintptr_t, kDepth> frames{};
  const size_t depth = profile().unwinder->capture(caller, frames);
  add_sample(block, size, caller, {frames.data(), depth}, samples);
}

// Any alignment above a page makes the engine use a run of pages.
void* allocate_run(size_t size, size_t alignment, Contents contents) {
  return process::allocate(size, std::max(alignment, (size <= kMaxMediumSize ? 2 : 1) * kPageSize),
                           contents);
}

SYMALLOC_NOINLINE void* allocate_sampled(size_t size, size_t alignment, Contents contents,
                                         const void* caller) {
  {
    const SavedErrno saved_errno;
    if (void* block = allocate_run(size, alignment, contents)) {
      take_sample(block, size, caller);
      return block;
    }
  }
  return process::allocate(size, alignment, contents);
}

void* allocate(size_t size) {
  if (!is_due(size)) return process::allocate(size);
  return allocate_sampled(size, kUsualAlignment, Contents::kAny, __builtin_return_address(0));
}

void* allocate_aligned(size_t size, size_t alignment, Contents contents) {
  if (!is_due(size)) return process::allocate(size, alignment, contents);
  return allocate_sampled(size, alignment, contents, __builtin_return_address(0));
}

bool may_be_run(const void* block) { return is_aligned(address_of(block), kGranule); }

SYMALLOC_NOINLINE void deallocate_run(void* block) {
  forget(block);
  process::deallocate(block);
}

void deallocate(void* block) {
  may_be_run(block) ? deallocate_run(block) : process::deallocate(block);
}

void deallocate_stated(void* block, Statement /*statement*/) { deallocate(block); }

// Samples a block that realloc has just returned, which may have to move once more for that.
void* sample_resized(void* block, size_t size, size_t alignment, const void* caller) {
  if (process::state.pool.page_map().tag_of(address_of(block)) != 0) {
    const SavedErrno saved_errno;
    void* run = allocate_run(size, alignment, Contents::kAny);
    if (run == nullptr) return block;
    std::memcpy(run, block, size);
    process::deallocate(block);
    block = run;
  }
  // If it is glibc's, glibc may free it without our knowing.
  if (process::checked_size(block) != 0) take_sample(block, size, caller);
  return block;
}

// Counts as a free and a new allocation. Any cheaper rule is biased, because the size that an
// unsampled block was asked for is not known.
SYMALLOC_NOINLINE void* reallocate_with_care(void* block, size_t size, size_t alignment,
                                             bool is_sampled, const void* caller) {
  // First, as the address may be another thread's once the engine has it.
  Sample* old = may_be_run(block) ? detach(block) : nullptr;
  void* resized = process::reallocate(block, size, alignment);
  if (resized == nullptr) {
    if (old != nullptr) attach(block, old);
    return nullptr;
  }
  // A buffer that one place grows in small steps is not worth unwinding for each time.
  const bool has_same_stack = old != nullptr && resized == block && old->caller == caller;
  const Stack stack = has_same_stack ? profile().tallies.stack_of(old->site) : Stack();
  drop(old);
  if (!is_sampled) return resized;
  if (has_same_stack) {
    add_sample(block, size, caller, stack, profile().samples);
    return block;
  }
  return sample_resized(resized, size, alignment, caller);
}

void* reallocate(void* block, size_t size, size_t alignment) {
  const bool is_sampled = is_due(size);
  if (!is_sampled && !may_be_run(block)) return process::reallocate(block, size, alignment);
  return reallocate_with_care(block, size, alignment, is_sampled, __builtin_return_address(0));
}

// A sampled block must not seem roomier than others. Redis would shrink it, and so drop the sample.
template <size_t (*SizeInEngine)(const void*)>
size_t apparent_size(const void* block) {
  const size_t size = SizeInEngine(block);
  const BlockTable::Entry* entry =
      size != 0 && may_be_run(block) ? profile().samples.find(address_of(block)) : nullptr;
  const uint64_t word = entry == nullptr ? 0 : entry->load(std::memory_order_acquire);
  if (word == 0) return size;
  return std::min(size, process::least_usable_size(pointer_to<Sample>(word)->size));
}

void on_fork_in_child() {
  profile().samples.on_fork_in_child();
  profile().symmetric_samples.on_fork_in_child();
}

}  // namespace

SYMALLOC_SIGNPOST(kProfile, Tallies::layout(), tallies_for_outsiders);

constexpr Layer kLayer = {allocate,
                          allocate_aligned,
                          deallocate,
                          deallocate_stated,
                          reallocate,
                          apparent_size<process::usable_size>,
                          apparent_size<process::checked_size>};

int start(size_t interval, size_t granule_shift) {
  if (interval > SampleClock::kMaxInterval) return EINVAL;
  if (!has_started()) {
    Unwinder* const unwinder = Unwinder::start();
    auto* fresh = unwinder == nullptr ? nullptr : map_zeroed<Profile>();
    if (fresh == nullptr) return ENOMEM;
    fresh->tallies.interval = interval != 0 ? interval : kDefaultInterval;
    fresh->unwinder = unwinder;
    fresh->samples.set_granule(granule_shift);
    fresh->symmetric_samples.set_granule(BlockTable::kLeastShift);
    if (Profile* none = nullptr; !the_profile.compare_exchange_strong(none, fresh)) unmap(fresh);
    tallies_for_outsiders.store(&profile().tallies, std::memory_order_release);
  }
  // The format has one interval for all the samples.
  if (interval != 0 && interval != profile().tallies.interval) return EBUSY;
  profile().is_sampling.set(true);
  return 0;
}

void complete_start() {
  if (profile().is_completed.exchange(true)) return;
  if (!Unwinder::complete_start()) Message() << "cannot load libgcc_s, so stacks have one frame";
  pthread_atfork(nullptr, nullptr, on_fork_in_child);
}

void stop() { profile().is_sampling.set(false); }

bool has_started() { return the_profile.load(std::memory_order_acquire) != nullptr; }

bool is_sampling() { return has_started() && profile().is_sampling.get(); }

void write_samples(Output& output, Moment moment) {
  profile().tallies.write(output, moment, FollowHere());
}

void* allocate_if_due(size_t size, size_t extra_bytes, size_t alignment, const void* caller) {
  if (!has_started() || !is_due(size, uncached_bytes_to_sample)) return nullptr;
  const SavedErrno saved_errno;
  void* block = allocate_run(size + extra_bytes, alignment, Contents::kAny);
  if (block != nullptr) take_sample(block, size, caller);
  return block;
}

void* note(void* block, size_t size, const void* caller) {
  if (block != nullptr && has_started() && is_due(size, uncached_bytes_to_sample)) {
    take_sample(block, size, caller);
  }
  return block;
}

void forget(void* block) {
  if (has_started()) drop(detach(block));
}

void note_symmetric(void* block, size_t size) {
  if (has_started() && is_due(size, uncached_bytes_to_sample)) {
    take_sample(block, size, __builtin_return_address(0), profile().symmetric_samples);
  }
}

void forget_symmetric(void* block) {
  if (has_started()) drop(detach(block, profile().symmetric_samples));
}

void forget_all_symmetric() {
  if (!has_started()) return;
  profile().unwinder->find();  // The symmetric heap's library may have come since.
  profile().symmetric_samples.claim_each([](uint64_t word) { drop(pointer_to<Sample>(word)); });
}

}  // namespace symalloc::inspect::profiler
