// A TBB service. Each request has a heap with a budget, and no request starts while the process is
// over its threshold.
#include <symalloc/inspect.h>
#include <sys/eventfd.h>
#include <tbb/concurrent_hash_map.h>
#include <tbb/task_group.h>

#include <atomic>
#include <cstdio>
#include <string>
#include <symalloc/symalloc.hpp>
#include <vector>

constexpr size_t kMiB = 1 << 20;

struct Service {
  tbb::concurrent_hash_map<int, std::string> replies;  // Outlives the requests that fill it.
  std::atomic<int> refused{0};

  void handle(int id, size_t rows) {
    symalloc::Heap heap;
    heap.set_name("request");  // The statistics add up all heaps of one name.
    heap.set_limit(4 * kMiB);
    try {
      // Scratch data lies in the heap, and goes with it.
      std::pmr::vector<std::pmr::string> table(&heap);
      while (table.size() < rows) table.emplace_back(200, 'x');
      // Code that knows nothing of heaps counts towards the budget too. Its blocks survive.
      const symalloc::DefaultHeapScope scope(heap);
      replies.emplace(id, std::string(table.size() * 100, 'y'));
    } catch (const std::bad_alloc&) {
      ++refused;  // Only this request has failed.
    }
  }
};

int main() {
  if (symalloc_serves_tbb() != 1) return 1;  // Or no limit would cover its containers.
  symalloc_set_hard_limit(96 * kMiB);
  const int pressure = eventfd(0, EFD_NONBLOCK);  // A real service would add it to its epoll set.
  if (symalloc_set_threshold(16 * kMiB, pressure) != 0) return 1;

  Service service;
  tbb::task_group running;
  size_t sent = 0;
  int pauses = 0;
  for (int id = 0; id < 400; ++id) {
    running.run([&service, id] { service.handle(id, id % 100 == 0 ? 1'000'000 : 2000); });
    if (id % 8 == 7) running.wait();  // At most eight at a time.
    // Back-pressure: take no more requests until the replies have gone out.
    if (eventfd_t signals = 0; eventfd_read(pressure, &signals) == 0) {
      running.wait();
      sent += service.replies.size();
      service.replies.clear();
      pauses += symalloc_is_over_threshold() ? 0 : 1;
    }
  }
  running.wait();
  sent += service.replies.size();
  std::printf("%zu replies, %d requests over budget, %d pauses, peak %zu MiB\n", sent,
              service.refused.load(), pauses, symalloc_private_usage().peak / kMiB);
  return sent == 396 && service.refused == 4 && pauses > 0 ? 0 : 1;
}
