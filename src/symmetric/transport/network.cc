#include "src/symmetric/transport/network.h"

#include <algorithm>
#include <chrono>

#include "src/base/output.h"
#include "src/symmetric/transport/mpi_library.h"
#include "src/symmetric/transport/quiet_thread.h"
#include "src/symmetric/transport/wait.h"

namespace symalloc::transport {
namespace {

using std::chrono::microseconds;

// MPI has no wait that sleeps, so the thread polls: without pause just after a request, since more
// tend to follow, and then with ever longer naps. The longest keeps an idle PE near 1% of a core.
constexpr unsigned kEagerPolls = 100;
constexpr microseconds kShortestNap(20);
constexpr microseconds kLongestNap(500);

Network* instance = nullptr;  // Published by the store to serve_requests.

}  // namespace

Network::Network(const Communicator& world, uintptr_t static_data)
    : communicator_(Communicator::duplicate(world.get())),
      client_(communicator_.get()),
      server_(communicator_.get(), static_data) {
  instance = this;
  serve_requests.store(serve_while_waiting, std::memory_order_release);
  if (mpi_thread_level() == kThreadMultiple) {
    thread_ = start_quiet_thread("symalloc-server", [this] { keep_serving(); });
  } else if (world.rank() == 0) {
    Message() << "MPI was started without MPI_THREAD_MULTIPLE, so a PE serves other hosts only "
              << "while it waits in an OpenSHMEM call; load libsymalloc_shmem before MPI starts";
  }
}

Network::~Network() {
  serve_requests.store(nullptr, std::memory_order_release);
  stopping_.store(true, std::memory_order_relaxed);
  if (thread_.joinable()) thread_.join();
}

// A waiting thread is awake already, so it answers sooner than the progress thread could.
bool Network::serve_while_waiting() {
  instance->program_is_serving_.store(true, std::memory_order_relaxed);
  return instance->server_.poll();
}

void Network::keep_serving() {
  microseconds nap = kShortestNap;
  for (unsigned idle_polls = 0; !stopping_.load(std::memory_order_relaxed);) {
    if (program_is_serving_.exchange(false, std::memory_order_relaxed)) {
      idle_polls = kEagerPolls;
    } else if (server_.poll()) {
      idle_polls = 0;
      nap = kShortestNap;
    } else if (idle_polls < kEagerPolls) {
      ++idle_polls;
    } else if (client_.make_progress()) {
      nap = kShortestNap;
    }
    if (idle_polls < kEagerPolls) continue;
    std::this_thread::sleep_for(nap);
    nap = std::min(nap * 2, kLongestNap);
  }
}

}  // namespace symalloc::transport
