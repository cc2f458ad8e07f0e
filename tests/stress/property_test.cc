// Random sequences of calls against simple models. The seed is fixed; RC_PARAMS="seed=N
// max_success=N" tries others.
#include <rapidcheck.h>

#include <algorithm>
#include <cstdlib>
#include <cstring>
#include <map>
#include <vector>

#include "src/private/entry/calls.h"
#include "src/private/entry/control.h"
#include "tests/support/fake_kernel.h"
#include "tests/support/free_runs.h"
#include "tests/support/fresh_process.h"
#include "tests/support/supplier.h"
#include "tests/support/validator.h"

namespace symalloc::test {
namespace {

// Plain numbers, which RapidCheck shrinks towards the simplest call.
struct Step {
  unsigned action;
  size_t target;
  size_t size;  // Below 2^27, with each bit length as likely as any other.
  size_t shift;
};

std::ostream& operator<<(std::ostream& out, const Step& step) {
  return out << "{" << step.action << ", " << step.target << ", " << step.size << ", " << step.shift
             << "}";
}

template <typename Property>
void check_sequences(unsigned actions, Property property) {
  setenv("RC_PARAMS", "seed=1 max_success=60 max_size=100", 0);
  using Numbers = std::array<uint32_t, 5>;
  const auto number = rc::gen::resize(rc::kNominalSize, rc::gen::inRange<uint32_t>(0, 1U << 27));
  const auto step = rc::gen::map(rc::gen::container<Numbers>(number), [actions](Numbers numbers) {
    return Step{numbers[0] % actions, numbers[1], numbers[2] & low_bits(numbers[3] % 28),
                numbers[4] % 3 == 2 ? numbers[4] % 23 : 0};
  });
  EXPECT_TRUE(rc::check([&] { property(*rc::gen::container<std::vector<Step>>(step)); }));
}

// The model of any heap: the blocks that are live never overlap.
class Ranges {
 public:
  void add(const void* block, size_t size) {
    const uintptr_t start = address_of(block);
    const auto next = ends_.lower_bound(start);
    if (next != ends_.end()) RC_ASSERT(next->first >= start + size);
    if (next != ends_.begin()) RC_ASSERT(std::prev(next)->second <= start);
    ends_.emplace(start, start + size);
  }
  void remove(const void* block) { ends_.erase(address_of(block)); }

 private:
  std::map<uintptr_t, uintptr_t> ends_;
};

FRESH_TEST(Properties, FreePagesAreFirstFit) {
  constexpr size_t kChunks = 10;
  constexpr size_t kPages = kChunks * kChunkPages;
  check_sequences(2, [](const std::vector<Step>& steps) {
    std::vector<PageBits::Word> words(kPages / PageBits::kWordBits);
    FreePages pages(words.data(), kChunks);
    pages.give({0, kPages});
    std::vector<char> is_held(kPages);
    std::vector<PageRange> held;
    for (const Step& step : steps) {
      if (step.action == 0 && !held.empty()) {
        std::swap(held[step.target % held.size()], held.back());
        pages.give(held.back());
        std::memset(&is_held[held.back().begin], 0, held.back().count());
        held.pop_back();
        continue;
      }
      const size_t count = 1 + step.size % (3 * kChunkPages);
      const size_t alignment = size_t{1} << step.shift % 10;
      size_t fit = 0;
      while (fit + count <= kPages && std::memchr(&is_held[fit], 1, count) != nullptr) {
        fit += alignment;
      }
      const PageRange taken = pages.take(Pages(count), Pages(count), Pages(alignment));
      RC_ASSERT(taken.empty() == (fit + count > kPages));
      if (taken.empty()) continue;
      RC_ASSERT(taken.begin == fit && taken.count() == count);
      std::memset(&is_held[fit], 1, count);
      held.push_back(taken);
    }
    RC_ASSERT(finds_every_run(pages, kPages));
  });
}

class HeapModel {
 public:
  static constexpr unsigned kActions = 16;

  HeapModel() = default;
  HeapModel(const HeapModel&) = delete;
  HeapModel& operator=(const HeapModel&) = delete;
  ~HeapModel() {
    free_all(live_);
    entry::set_hard_limit(0);
    entry::set_soft_limit(0);
    entry::set_huge_size_threshold(SIZE_MAX);
  }

  void apply(const Step& step) {
    const size_t alignment = size_t{1} << step.shift;
    if (step.action < 3) return add(Block::allocate(step.size, alignment));
    if (step.action < 5) return add(Block::allocate_zeroed(step.size));
    if (step.action < 8) return reallocate(step.target, step.size, alignment);
    if (step.action < 10) return free(step.target, 1);
    if (step.action == 10) return allocate_many(step);
    if (step.action == 11) return free(step.target, step.size);
    if (step.action == 12) return in_thread([&] { allocate_many(step); });
    if (step.action == 13) return in_thread([&] { free(step.target, step.size); });
    if (step.action == 14) return configure(step.target % 8, step.size);
    validate();
  }

  void validate() {
    if (const char* broken = validate_heap(live_)) RC_FAIL(broken);
    // Blocks that wait in an inbox count as live, until a trim.
    RC_ASSERT(entry::usage().live >= counted_bytes());
  }

  void validate_after_trim() {
    entry::release_all();
    validate();
    RC_ASSERT(entry::usage().live == counted_bytes());
  }

 private:
  size_t counted_bytes() const {
    size_t bytes = 0;
    for (const Block& block : live_) bytes += block ? block.counted_size() : 0;
    return bytes;
  }

  void add(Block block) {
    if (!block) return require(hard_limit_ != 0, "out of memory");
    live_.push_back(block);
    ranges_.add(block.get(), entry::usable_size(block.get()));
  }

  void allocate_many(const Step& step) {
    const size_t size = step.size % (4 * kMaxSmallSize);
    for (size_t i = 0; i < step.target % 200; ++i) add(Block::allocate(size));
  }

  Block remove(size_t target) {
    std::swap(live_[target % live_.size()], live_.back());
    const Block block = live_.back();
    live_.pop_back();
    ranges_.remove(block.get());
    return block;
  }

  void free(size_t target, size_t count) {
    for (size_t i = 0; i < count % 300 && !live_.empty(); ++i) remove(target + i).free();
  }

  void reallocate(size_t target, size_t size, size_t alignment) {
    if (live_.empty()) return;
    // Half of the time the newest, which is seldom one of a crowd of small ones.
    Block block = remove(target % 2 == 0 ? live_.size() - 1 : target);
    require(block.reallocate(size, alignment) || hard_limit_ != 0, "out of memory");
    add(block);
  }

  void configure(size_t setting, size_t value) {
    if (setting == 0) entry::release_thread_cache();
    if (setting == 1) validate_after_trim();
    if (setting == 2) entry::set_release_delay(value % 2 * 1000);
    if (setting == 3) entry::set_soft_limit(value);
    if (setting == 4) entry::set_hard_limit(hard_limit_ = value);
    if (setting == 5) entry::set_huge_size_threshold(value - 1);  // So 0 is none here too.
    if (setting > 5) kernel::advance_clock(value % 4000);
  }

  std::vector<Block> live_;
  Ranges ranges_;
  size_t hard_limit_ = 0;
};

FRESH_TEST(Properties, TheHeapKeepsItsInvariants) {
  stop_helper();
  check_sequences(HeapModel::kActions, [](const std::vector<Step>& steps) {
    {
      HeapModel model;
      for (const Step& step : steps) model.apply(step);
      model.validate();
      model.validate_after_trim();
    }
    if (const char* broken = validate_empty_heap()) RC_FAIL(broken);
  });
}

void check_user_heap(bool is_supplied) {
  check_sequences(21, [is_supplied](const std::vector<Step>& steps) {
    Supplier supplier;
    user_heaps::UserHeap* heap = is_supplied
                                     ? supplier.make_heap({.granularity = steps.size() % 3 * 5000,
                                                           .keep_all = steps.size() % 5 == 0})
                                     : granted(user_heaps::UserHeap::create());
    Ranges ranges;
    std::vector<void*> live;  // Each starts with the low byte of its usable size / 8.
    for (const Step& step : steps) {
      if (step.action == 20) {
        heap->trim();
        continue;
      }
      if (step.action == 19) {
        heap->reset();
        ranges = {};
        live.clear();
        continue;
      }
      uint8_t* block = nullptr;
      if (step.action >= 9 && !live.empty()) {
        std::swap(live[step.target % live.size()], live.back());
        block = static_cast<uint8_t*>(live.back());
        live.pop_back();
        ranges.remove(block);
      }
      const size_t size = 1 + step.size % (4 * kMiB);
      const size_t alignment = size_t{1} << step.shift;
      if (block == nullptr) {
        block = static_cast<uint8_t*>(granted(heap->allocate(size, alignment)));
      } else if (step.action < 15) {
        heap->deallocate(block);
        continue;
      } else {
        const auto mark = static_cast<uint8_t>(heap->usable_size(block) / 8);
        block = static_cast<uint8_t*>(granted(heap->reallocate(block, size, alignment)));
        RC_ASSERT(*block == mark);
      }
      const size_t usable = heap->usable_size(block);
      RC_ASSERT(usable >= size && is_aligned(address_of(block), alignment));
      *block = static_cast<uint8_t>(usable / 8);
      ranges.add(block, usable);
      live.push_back(block);
      size_t live_bytes = 0;
      for (void* each : live) {
        live_bytes += heap->usable_size(each);
        RC_ASSERT(!is_supplied || supplier.holds(each, heap->usable_size(each)));
      }
      // A large block's headroom and rounding need not count.
      RC_ASSERT(heap->usage().live <= live_bytes);
      RC_ASSERT(!is_supplied || heap->usage().live == live_bytes);
    }
    RC_ASSERT(heap->destroy() && supplier.lent_bytes() == size_t{0});
  });
  EXPECT_SOUND(validate_empty_heap());
}

FRESH_TEST(Properties, AUserHeapStaysInsideWhatItWasGiven) { check_user_heap(true); }

FRESH_TEST(Properties, AUserHeapLeavesNothingInTheProcess) { check_user_heap(false); }

}  // namespace
}  // namespace symalloc::test
