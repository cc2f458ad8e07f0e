// Damages the private heap from inside, and expects the level that should see it to do so.
#include <array>
#include <functional>
#include <string>

#include "src/private/blocks/slab.h"
#include "src/private/entry/calls.h"
#include "src/private/process/state.h"
#include "tests/support/churn.h"
#include "tests/support/levels.h"

namespace symalloc::test {
namespace {

constexpr size_t kSize = 64;

Region& region_of(const void* block) {
  return *process::state.pool.page_map().region_of(address_of(block));
}

void expect_assertion_in(const std::string& file, const std::function<void()>& body) {
  expect_abort_from_level(1, "[./]*" + file + ":[0-9]+: assertion failed: [^\n]+", body);
}

void expect_validator_to_say(const std::string& damage, const std::function<void()>& body) {
  expect_abort_from_level(2, "src/[a-z_/.]+:[0-9]+: validation failed: " + damage, body);
}

// Slow paths that have nothing to do with the damaged class.
void allocate_other_blocks() {
  for (int count = 0; count < 2000; ++count) granted(entry::allocate(1000));
}

TEST(Assertions, CatchPagesThatThePoolIsGivenTwice) {
  expect_assertion_in("src/private/pages/page_bits.h", [] {
    process::read_settings_once();
    const auto run = granted(process::state.pool.take(Pages(1)));
    process::state.pool.give(run);
    process::state.pool.give(run);
  });
}

TEST(Assertions, CatchAShardThatIsUsedWithoutItsClaim) {
  expect_assertion_in("src/private/thread/shared_shard.cc", [] {
    void* const block = granted(entry::allocate(kSize));
    process::this_thread_cache()->shard().put_back({&block, 1});
  });
}

TEST(Assertions, CatchABlockThatIsTooSmallOnTheFastPath) {
  expect_assertion_in("src/private/entry/calls.h", [] {
    granted(entry::allocate(2 * kSize));
    void* const block = granted(entry::allocate(kSize));
    granted(process::this_thread_stacks().stack(size_class_of(2 * kSize)).try_push(block));
    entry::allocate(2 * kSize);
  });
}

TEST(Validator, FindsASlabThatChangedBehindItsShardsBack) {
  expect_validator_to_say("a shard's counters disagree with its slabs", [] {
    void* const block = granted(entry::allocate(kSize));
    Slab::of_detail(region_of(block).detail(address_of(block)).get()).put_back(address_of(block));
    allocate_other_blocks();
  });
}

TEST(Validator, FindsAFreeBlockInAThreadsStack) {
  expect_validator_to_say("a block is both taken and free", [] {
    void* const block = granted(entry::allocate(kSize));
    entry::deallocate(block);
    process::this_thread_cache()->shard().send({&block, 1}, kSize);
    allocate_other_blocks();
  });
}

// A slow call that finds no work, as below the validating level it must not meet the damage.
void validate_own_shard() { process::this_thread_cache()->flush(); }

// Returns the first page of a gap of several that lies between two blocks.
void* make_gap(size_t bytes) {
  std::array<void*, 3> blocks{};
  entry::deallocate(granted(entry::allocate_aligned(4 * bytes, kPageSize)));
  for (void*& block : blocks) block = granted(entry::allocate_aligned(bytes, kPageSize));
  entry::deallocate(blocks[1]);
  return blocks[1];
}

TEST(Validator, FindsAGapThatHasLostItsEnd) {
  expect_validator_to_say("the ends of a gap disagree", [] {
    void* const gap = make_gap(3 * kPageSize);
    region_of(gap).detail(address_of(gap) + 2 * kPageSize).set(0);
    validate_own_shard();
  });
}

TEST(Validator, FindsAGapThatIsLabelledAsABlock) {
  expect_validator_to_say("a gap is on the wrong list", [] {
    void* const gap = make_gap(3 * kPageSize);
    region_of(gap)
        .detail(address_of(gap))
        .set(Edge(address_of(gap), 3 * kPageSize, false).as_start());
    validate_own_shard();
  });
}

TEST(Validator, FindsALabelLeftInsideALargeBlock) {
  expect_validator_to_say("a page has a stray label", [] {
    void* const block = granted(entry::allocate(4 * kMiB));
    region_of(block).detail(address_of(block) + kMiB).set(kPageSize);
    entry::deallocate(block);
  });
}

}  // namespace
}  // namespace symalloc::test
