// Runs one story again and again, and each time the system refuses another of its calls.
#include <sys/mman.h>
#include <sys/prctl.h>

#include <vector>

#include "src/private/blocks/size_classes.h"
#include "src/private/entry/control.h"
#include "tests/support/fake_kernel.h"
#include "tests/support/fresh_process.h"
#include "tests/support/validator.h"

namespace symalloc::test {
namespace {

using kernel::Call;

constexpr size_t kAlone = tuning::kAloneSize;

void nest_threads(int depth) {
  granted(Block::allocate(1)).free();
  if (depth > 0) in_thread([depth] { nest_threads(depth - 1); });
}

// Reaches every call that the allocator makes. Block checks errno and contents at each step.
class Story {
 public:
  void tell() {
    entry::set_helper_thread(entry::HelperThread::kOff);
    entry::set_release_delay(0);
    for (const size_t size : {size_t{8}, size_t{3000}, 5 * kMaxSmallSize}) keep(size);
    in_thread([this] {
      keep(100);
      blocks_[0].free();
      blocks_[2].free();
    });
    earn_huge_pages_and_split_one();
    const size_t first_large = blocks_.size();
    keep(5 * kMiB);
    resize_last(9 * kMiB);  // At the pool's edge.
    keep(100);
    resize_last(kAlone + kMiB);  // Copied to a mapping of its own.
    resize_last(3 * kAlone);
    resize_last(kAlone);
    blocks_[first_large].free();
    keep(kMiB, 4 * kChunkSize);
    attempt([this] { return blocks_.emplace_back(Block::allocate_zeroed(256 * kKiB)); });

    entry::set_release_delay(100'000);
    entry::set_huge_size_threshold(kAlone / 2);
    blocks_[first_large + 1].free();
    keep(2 * kAlone);  // The pool will keep it.
    entry::set_helper_thread(entry::HelperThread::kOn);
    stop_helper();
    blocks_.back().free();
    for (int i = 0; i < 2; ++i) keep(kAlone * 3 / 4);
    for (int i = 1; i <= 2; ++i) blocks_.end()[-i].free();
    entry::release_all();
  }

  // Whatever was refused, the heap is whole, serves every kind of block, and can be emptied.
  void check_aftermath() {
    kernel::stop_refusing();
    EXPECT_SOUND(validate_heap(blocks_));
    for (const size_t size : {size_t{8}, 256 * kKiB, 8 * kMiB, kAlone}) {
      blocks_.push_back(
          granted(size < kMiB ? Block::allocate_zeroed(size) : Block::allocate(size)));
    }
    free_all(blocks_);
    // A thread that could not ask to be told of its end keeps its cache until one is lacking.
    nest_threads(4);
    EXPECT_SOUND(validate_empty_heap());
  }

  size_t failures() const { return failures_; }

 private:
  // Samples are judged, holes are punched in the next, and a huge page is released in part.
  void earn_huge_pages_and_split_one() {
    const size_t first = blocks_.size();
    for (size_t bytes = 0; bytes < tuning::kSmallHeap + kChunkSize; bytes += kMaxMediumSize) {
      keep(kMaxMediumSize, kPageSize);
      if (blocks_.back()) blocks_.back().touch();
    }
    for (size_t i = blocks_.size(); i-- > first;) blocks_[i].free();
    entry::release_thread_cache();
  }

  template <typename Attempt>
  void attempt(Attempt succeeds) {
    const size_t refusals = kernel::refusals();
    if (succeeds()) return;
    ++failures_;
    EXPECT_GT(kernel::refusals(), refusals) << "a call failed though nothing was refused";
  }
  void keep(size_t size, size_t alignment = 1) {
    attempt([&] { return blocks_.emplace_back(Block::allocate(size, alignment)); });
  }
  void resize_last(size_t size) {
    if (blocks_.back()) attempt([&] { return blocks_.back().reallocate(size); });
  }

  std::vector<Block> blocks_;
  size_t failures_ = 0;
};

// Goes on until the story ends before the refusals begin.
void refuse_in_turn(size_t count) {
  auto* was_refused = static_cast<bool*>(
      mmap(nullptr, os::page_size(), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0));
  size_t first = 0;
  do {
    ASSERT_TRUE(passes_in_child([&] {
      kernel::refuse_calls(kernel::calls() + first, count);
      Story story;
      story.tell();
      *was_refused = kernel::refusals() != 0;
      if (count == 1) {
        EXPECT_EQ(story.failures(), 0) << "one refusal is worth another try";
      }
      story.check_aftermath();
    })) << "from call "
        << first;
    ++first;
  } while (*was_refused);
  EXPECT_GT(first, kernel::kCallKinds) << "hardly a call was refused";
  std::printf("The story makes %zu calls.\n", first - 1);
}

FRESH_TEST(Faults, TheStoryMakesEveryKindOfCall) {
  std::vector<size_t> before;
  for (size_t kind = 0; kind < kernel::kCallKinds; ++kind) {
    before.push_back(kernel::calls(static_cast<Call>(kind)));
  }
  Story().tell();
  for (size_t kind = 0; kind < kernel::kCallKinds; ++kind) {
    // That takes gibibytes, so the pool's own test refuses it.
    if (static_cast<Call>(kind) == Call::kMprotect) continue;
    // With larger pages, none is huge.
    if (static_cast<Call>(kind) == Call::kSplit && os::page_size() != kPageSize) continue;
    // Under a filter the allocator reads a file instead.
    if (static_cast<Call>(kind) == Call::kMincore && prctl(PR_GET_SECCOMP, 0, 0, 0, 0) > 0)
      continue;
    EXPECT_GT(kernel::calls(static_cast<Call>(kind)), before[kind]) << kind;
  }
}

TEST(Faults, EachCallAlone) { refuse_in_turn(1); }

TEST(Faults, EachCallAndAllAfterIt) { refuse_in_turn(SIZE_MAX); }

TEST(Faults, EveryCallOfOneKind) {
  for (size_t kind = 0; kind < kernel::kCallKinds; ++kind) {
    EXPECT_TRUE(passes_in_child([kind] {
      kernel::refuse_every(static_cast<Call>(kind));
      Story story;
      story.tell();
      story.check_aftermath();
    })) << kind;
  }
}

}  // namespace
}  // namespace symalloc::test
