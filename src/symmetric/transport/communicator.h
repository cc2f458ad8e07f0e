// An MPI communicator that we own, with the small collectives that set-up needs.
#pragma once

#include <mpi.h>

#include <cstdint>
#include <span>
#include <utility>
#include <vector>

namespace symalloc::transport {

bool is_done(MPI_Request& request);

// Runs `start(&request)` and waits for the request. MPI's own waits need not yield.
void await(MPI_Request request);
template <typename Start>
void run(Start start) {
  MPI_Request request = MPI_REQUEST_NULL;
  start(&request);
  await(request);
}

class Communicator {
 public:
  static constexpr int kNoColor = MPI_UNDEFINED;

  static Communicator duplicate(MPI_Comm original);

  Communicator() = default;
  explicit Communicator(MPI_Comm owned);
  Communicator(Communicator&& other) noexcept { *this = std::move(other); }
  Communicator& operator=(Communicator&& other) noexcept;
  ~Communicator();

  explicit operator bool() const { return handle_ != MPI_COMM_NULL; }
  MPI_Comm get() const { return handle_; }
  int rank() const { return rank_; }
  int size() const { return size_; }

  // The members that pass the same color, in the order of their keys. Empty for kNoColor.
  Communicator split(int color, int key) const;
  Communicator split_by_host() const;
  // Ranks first, first + stride, and so on. Only they call.
  Communicator subset(int first, int stride, int count) const;

  void barrier() const;
  // Signed, since some releases of both Open MPI and MPICH get unsigned MIN and MAX wrong.
  void reduce(std::span<int64_t> values, MPI_Op operation) const;
  int64_t min(int64_t value) const;
  int64_t max(int64_t value) const { return -min(-value); }
  bool all(bool holds) const { return min(holds ? 1 : 0) == 1; }

  template <typename Value>
  Value broadcast(Value value, int root) const {
    run([&](MPI_Request* out) { PMPI_Ibcast(&value, sizeof value, MPI_BYTE, root, handle_, out); });
    return value;
  }

  template <typename Value>
  std::vector<Value> gather(const Value& own) const {
    std::vector<Value> values(static_cast<size_t>(size_));
    run([&](MPI_Request* out) {
      PMPI_Iallgather(&own, sizeof own, MPI_BYTE, values.data(), sizeof own, MPI_BYTE, handle_,
                      out);
    });
    return values;
  }

 private:
  MPI_Comm handle_ = MPI_COMM_NULL;
  int rank_ = 0;
  int size_ = 0;
};

}  // namespace symalloc::transport
