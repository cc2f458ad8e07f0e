// Each request builds its data in a heap that is then emptied in one call.
#include <map>
#include <string>
#include <symalloc/symalloc.hpp>
#include <vector>

int main() {
  std::vector<size_t, symalloc::Allocator<size_t>> results;
  symalloc::Heap scratch;
  for (int request = 0; request < 100; ++request) {
    using Index = std::pmr::map<int, std::pmr::string>;
    auto* index = new (scratch.allocate(sizeof(Index), alignof(Index))) Index(&scratch);
    for (int key = 0; key < 1000; ++key) (*index)[key].assign(100, 'x');
    results.push_back(index->size());
    scratch.reset();  // No destructor runs, and none needs to.
  }
  return results.back() == 1000 ? 0 : 1;
}
