#include "src/symmetric/heap/page_set.h"

#include <gtest/gtest.h>

#include <random>
#include <vector>

namespace symalloc::symmetric {
namespace {

TEST(PageSet, MatchesAModel) {
  constexpr size_t kPage = 4 * kKiB;
  constexpr size_t kPages = 400;
  std::mt19937 random(3);
  PageSet set(kPage);
  set.make_room(kPages * kPage);
  std::vector<bool> model(kPages);
  const auto pages_within = [&](Range bounds) {
    const size_t begin = bounds.begin + random() % (bounds.size() + 1);
    return Range{begin, begin + random() % (bounds.end - begin + 1)};
  };
  const auto in_bytes = [](Range pages) { return Range{pages.begin * kPage, pages.end * kPage}; };
  for (int step = 0; step < 5000; ++step) {
    const Range changed = pages_within({0, kPages});
    const bool adds = random() % 2 == 0;
    adds ? set.add(in_bytes(changed)) : set.remove(in_bytes(changed));
    for (size_t page = changed.begin; page < changed.end; ++page) model[page] = adds;

    const Range bounds = pages_within({0, kPages});
    size_t count = 0;
    for (size_t page = bounds.begin; page < bounds.end; ++page) count += model[page] ? 1 : 0;
    ASSERT_EQ(set.bytes_in(in_bytes(bounds)), count * kPage);

    const Range seed = pages_within(bounds);
    Range wide = seed;
    while (wide.begin > bounds.begin && model[wide.begin - 1] == adds) --wide.begin;
    while (wide.end < bounds.end && model[wide.end] == adds) ++wide.end;
    ASSERT_EQ(set.widen(in_bytes(seed), PageSet::Over{adds}, in_bytes(bounds)), in_bytes(wide));

    Range last = bounds;
    while (last.end > bounds.begin && !model[last.end - 1]) --last.end;
    for (last.begin = last.end; last.begin > bounds.begin && model[last.begin - 1];) --last.begin;
    ASSERT_EQ(set.last_stretch(in_bytes(bounds)), in_bytes(last));
  }
}

}  // namespace
}  // namespace symalloc::symmetric
