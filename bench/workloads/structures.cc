#include <memory>
#include <utility>

#include "bench/workloads/arrays.h"
#include "bench/workloads/containers.h"
#include "bench/workloads/toolkit.h"
#include "bench/workloads/workloads.h"

namespace symalloc::bench {
namespace {

struct Node {
  Node* next;
  uint64_t value;
};

Node* make_node(Random& random) {
  auto* node = static_cast<Node*>(checked(std::malloc(sizeof(Node) + 16 * random.below(4))));
  *node = {nullptr, random.below(1'000)};
  return node;
}

}  // namespace

uint64_t containers(Crew crew) { return Containers<std::allocator>::run(crew); }

// A list is built in the holes that frees in random order have left. Walking it is as fast as the
// allocator has kept consecutive blocks close together.
uint64_t pointer_chase(Crew crew) {
  constexpr size_t kWalks = 8;
  return in_threads(crew.threads, [&](size_t thread) {
    Random random(thread);
    std::vector<Node*> old(400'000 / crew.parts);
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

uint64_t arrays_in_step(Crew crew) {
  return in_threads(crew.threads, [&](size_t /*thread*/) {
    Arrays arrays(512 * kKiB, 0);
    for (size_t pass = 0; pass < crew.steps_of(128); ++pass) arrays.write_in_step(pass);
    return arrays.sum();
  });
}

}  // namespace symalloc::bench
