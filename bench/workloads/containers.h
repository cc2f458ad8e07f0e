// The standard containers at work, on any allocator of theirs.
#pragma once

#include <algorithm>
#include <list>
#include <map>
#include <memory>
#include <string>
#include <unordered_map>

#include "bench/workloads/toolkit.h"

namespace symalloc::bench {

template <template <typename> class Allocator>
class Containers {
 public:
  static uint64_t run(Crew crew) {
    return in_threads(crew.threads, [&](size_t thread) {
      Random random(thread);
      uint64_t sum = 0;
      for (size_t round = 0; round < std::max<size_t>(crew.steps_of(128), 1); ++round)
        sum += index_documents(random);
      return sum;
    });
  }

 private:
  using String = std::basic_string<char, std::char_traits<char>, Allocator<char>>;
  using Titles = std::map<size_t, String, std::less<>, Allocator<std::pair<const size_t, String>>>;
  using Places = std::vector<size_t, Allocator<size_t>>;
  using Positions = std::unordered_map<size_t, Places, std::hash<size_t>, std::equal_to<>,
                                       Allocator<std::pair<const size_t, Places>>>;

  static uint64_t index_documents(Random& random) {
    constexpr size_t kWords = 2'000;
    Titles titles;
    Positions positions;
    std::list<std::shared_ptr<String>, Allocator<std::shared_ptr<String>>> recent;
    for (size_t position = 0; position < 3 * kWords; ++position) {
      const size_t word = random.below(kWords);
      positions[word].push_back(position);
      String& title = titles[word];
      title.append(random.between(8, 40), 'a');
      recent.push_back(std::allocate_shared<String>(Allocator<String>(), title));
      if (recent.size() > kWords / 4) recent.pop_front();
      if (position % 3 == 0) titles.erase(random.below(kWords));
    }
    const Titles snapshot = titles;
    uint64_t sum = 0;
    for (const auto& [word, title] : snapshot) sum += title.size() + positions[word].back();
    for (const auto& title : recent) sum += static_cast<unsigned char>(title->back());
    return sum;
  }
};

}  // namespace symalloc::bench
