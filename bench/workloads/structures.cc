#include <list>
#include <map>
#include <memory>
#include <string>
#include <unordered_map>
#include <utility>

#include "bench/workloads/toolkit.h"
#include "bench/workloads/workloads.h"

namespace symalloc::bench {
namespace {

uint64_t index_documents(Random& random) {
  constexpr size_t kWords = 2'000;
  std::map<size_t, std::string> titles;
  std::unordered_map<size_t, std::vector<size_t>> positions;
  std::list<std::shared_ptr<std::string>> recent;
  for (size_t position = 0; position < 3 * kWords; ++position) {
    const size_t word = random.below(kWords);
    positions[word].push_back(position);
    std::string& title = titles[word];
    title.append(random.between(8, 40), 'a');
    recent.push_back(std::make_shared<std::string>(title));
    if (recent.size() > kWords / 4) recent.pop_front();
    if (position % 3 == 0) titles.erase(random.below(kWords));
  }
  const std::map<size_t, std::string> snapshot = titles;
  uint64_t sum = 0;
  for (const auto& [word, title] : snapshot) sum += title.size() + positions[word].back();
  for (const auto& title : recent) sum += static_cast<unsigned char>(title->back());
  return sum;
}

struct Node {
  Node* next;
  uint64_t value;
};

Node* make_node(Random& random) {
  auto* node = static_cast<Node*>(std::malloc(sizeof(Node) + 16 * random.below(4)));
  if (node == nullptr) fail("out of memory");
  *node = {nullptr, random.below(1'000)};
  return node;
}

}  // namespace

uint64_t containers(size_t threads) {
  return in_threads(threads, [&](size_t thread) {
    Random random(thread);
    uint64_t sum = 0;
    for (size_t round = 0; round < 128 / threads; ++round) sum += index_documents(random);
    return sum;
  });
}

// A list is built in the holes that frees in random order have left. Walking it is as fast as the
// allocator has kept consecutive blocks close together.
uint64_t pointer_chase(size_t threads) {
  constexpr size_t kWalks = 8;
  return in_threads(threads, [&](size_t thread) {
    Random random(thread);
    std::vector<Node*> old(400'000 / threads);
    for (Node*& node : old) node = make_node(random);
    const size_t length = old.size() * 3 / 4;
    uint64_t sum = 0;
    for (size_t i = 0; i < length; ++i) {
      std::swap(old[random.below(old.size())], old.back());
      sum += old.back()->value;
      std::free(old.back());
      old.pop_back();
    }

    Node* head = make_node(random);
    Node* tail = head;
    for (size_t i = 1; i < length; ++i) tail = tail->next = make_node(random);
    for (size_t walk = 0; walk < kWalks; ++walk) {
      for (Node* node = head; node != nullptr; node = node->next) sum += node->value++;
    }
    while (head != nullptr) std::free(std::exchange(head, head->next));
    for (Node* node : old) std::free(node);
    return sum;
  });
}

}  // namespace symalloc::bench
