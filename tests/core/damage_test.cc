// Damages the private heap from inside, and expects the level that should see it to do so.
#include <functional>
#include <string>

#include "src/cache/slab.h"
#include "src/core/this_thread.h"
#include "src/heap/heap.h"
#include "tests/support/churn.h"
#include "tests/support/levels.h"

namespace symalloc::test {
namespace {

constexpr size_t kSize = 64;

Region& region_of(const void* block) {
  return *core::state.pool.page_map().region_of(address_of(block));
}

void expect_assertion_in(const std::string& file, const std::function<void()>& body) {
  expect_abort_from_level(1, "[./]*" + file + ":[0-9]+: assertion failed: [^\n]+", body);
}

void expect_validator_to_say(const std::string& damage, const std::function<void()>& body) {
  expect_abort_from_level(2, "src/[a-z_/.]+:[0-9]+: validation failed: " + damage, body);
}

// Slow paths that have nothing to do with the damaged class.
void allocate_other_blocks() {
  for (int count = 0; count < 2000; ++count) granted(heap::allocate(1000));
}

TEST(Assertions, CatchPagesThatThePoolIsGivenTwice) {
  expect_assertion_in("src/central/page_bits.h", [] {
    core::read_settings_once();
    const auto run = granted(core::state.pool.take(kPageSize));
    core::state.pool.give(run);
    core::state.pool.give(run);
  });
}

TEST(Assertions, CatchAHeapThatIsUsedWithoutItsClaim) {
  expect_assertion_in("src/cache/slab_heap.cc", [] {
    void* const block = granted(heap::allocate(kSize));
    core::this_thread_cache()->heap().put_back({&block, 1});
  });
}

TEST(Assertions, CatchABlockThatIsTooSmallOnTheFastPath) {
  expect_assertion_in("src/heap/heap.h", [] {
    granted(heap::allocate(2 * kSize));
    void* const block = granted(heap::allocate(kSize));
    granted(core::this_thread_stacks->stack(size_class_of(2 * kSize)).try_push(block));
    heap::allocate(2 * kSize);
  });
}

TEST(Validator, FindsASlabThatChangedBehindItsHeapsBack) {
  expect_validator_to_say("a heap's counters disagree with its slabs", [] {
    void* const block = granted(heap::allocate(kSize));
    Slab::of_detail(region_of(block).detail(address_of(block)).get()).put_back(address_of(block));
    allocate_other_blocks();
  });
}

TEST(Validator, FindsAFreeBlockInAThreadsStack) {
  expect_validator_to_say("a block is both taken and free", [] {
    void* const block = granted(heap::allocate(kSize));
    heap::deallocate(block);
    core::this_thread_cache()->heap().send({&block, 1}, kSize);
    allocate_other_blocks();
  });
}

TEST(Validator, FindsALabelLeftInsideALargeBlock) {
  expect_validator_to_say("a page has a stray label", [] {
    void* const block = granted(heap::allocate(4 * kMiB));
    region_of(block).detail(address_of(block) + kMiB).set(kPageSize);
    heap::deallocate(block);
  });
}

}  // namespace
}  // namespace symalloc::test
