// Everything that exists between start-up and finalization, on one PE.
#pragma once

#include <memory>
#include <vector>

#include "src/symmetric/heap/address_map.h"
#include "src/symmetric/heap/arena.h"
#include "src/symmetric/heap/heap.h"
#include "src/symmetric/heap/registry.h"
#include "src/symmetric/transport/group.h"
#include "src/symmetric/transport/network.h"
#include "src/symmetric/transport/node.h"
#include "src/symmetric/transport/stream_flusher.h"

namespace symalloc::symmetric {

// From the settings. Ends the job if the size is not one.
Heap::Limit read_heap_limit();

// A process has at most one at a time.
class Job {
 public:
  // Collective: the members of `communicator` are the PEs.
  Job(MPI_Comm communicator, Heap::Limit limit);
  Job(const Job&) = delete;
  Job& operator=(const Job&) = delete;
  // Only after a barrier that follows the last operation of every PE.
  ~Job();

  // Ends the process if there is none, blaming `routine`.
  static Job& running(const char* routine) {
    if (current == nullptr) [[unlikely]]
      report_not_running(routine);
    return *current;
  }
  static bool is_running() { return current != nullptr; }

  transport::Group& world() { return world_; }
  const transport::Node& node() const { return node_; }
  const Arena& arena() const { return arena_; }
  Heap& heap() { return heap_; }
  Registry& registry() { return registry_; }
  // Null if the PE is on another node.
  const Shifts* shifts_of(int pe) const;

  // Not collective: flushes the stdio streams of every PE.
  void flush_all_streams();

  // What the destructor does first, on the same condition. The memory stays mapped.
  void stop();

 private:
  Job(transport::Communicator&& members, Heap::Limit limit);
  [[noreturn]] static void report_not_running(const char* routine);
  void map_static_data();
  void publish_address_map();

  static inline Job* current = nullptr;

  transport::Node node_;
  transport::Group world_;
  Arena arena_;
  Heap heap_;
  Registry registry_;
  transport::StreamFlusher flusher_;
  Range static_data_;
  std::vector<Shifts> shifts_;  // By index in the node.
  std::unique_ptr<transport::Network> network_;
};

}  // namespace symalloc::symmetric
