#include "src/symmetric/transport/communicator.h"

#include "src/symmetric/transport/wait.h"

namespace symalloc::transport {

bool is_done(MPI_Request& request) {
  int done = 1;
  if (request != MPI_REQUEST_NULL) PMPI_Test(&request, &done, MPI_STATUS_IGNORE);
  return done != 0;
}

void await(MPI_Request request) {
  wait_until([&] { return is_done(request); });
}

Communicator Communicator::duplicate(MPI_Comm original) {
  MPI_Comm copy = MPI_COMM_NULL;
  run([&](MPI_Request* out) { PMPI_Comm_idup(original, &copy, out); });
  // The program may have asked for error codes on the original. We check none.
  PMPI_Comm_set_errhandler(copy, MPI_ERRORS_ARE_FATAL);
  return Communicator(copy);
}

Communicator::Communicator(MPI_Comm owned) : handle_(owned) {
  if (handle_ == MPI_COMM_NULL) return;
  PMPI_Comm_rank(handle_, &rank_);
  PMPI_Comm_size(handle_, &size_);
}

Communicator& Communicator::operator=(Communicator&& other) noexcept {
  std::swap(handle_, other.handle_);
  std::swap(rank_, other.rank_);
  std::swap(size_, other.size_);
  return *this;
}

Communicator::~Communicator() {
  if (handle_ != MPI_COMM_NULL) PMPI_Comm_free(&handle_);
}

Communicator Communicator::split(int color, int key) const {
  MPI_Comm part = MPI_COMM_NULL;
  PMPI_Comm_split(handle_, color, key, &part);
  return Communicator(part);
}

Communicator Communicator::split_by_host() const {
  MPI_Comm part = MPI_COMM_NULL;
  PMPI_Comm_split_type(handle_, MPI_COMM_TYPE_SHARED, rank_, MPI_INFO_NULL, &part);
  return Communicator(part);
}

Communicator Communicator::subset(int first, int stride, int count) const {
  // MPI_Comm_create_group neither yields nor serves other nodes, so the members meet first. Tags
  // keep apart the subsets that threads make at the same time; MPI promises 32,768 of them.
  const int tag = static_cast<int>((first * 8191LL + stride * 127LL + count) % 16384) * 2;
  const int index = (rank_ - first) / stride;
  for (int distance = 1; distance < count; distance *= 2) {
    const int next = first + (index + distance) % count * stride;
    const int previous = first + (index + count - distance) % count * stride;
    run([&](MPI_Request* out) { PMPI_Isend(nullptr, 0, MPI_BYTE, next, tag, handle_, out); });
    run([&](MPI_Request* out) { PMPI_Irecv(nullptr, 0, MPI_BYTE, previous, tag, handle_, out); });
  }

  MPI_Group everyone = MPI_GROUP_NULL;
  MPI_Group members = MPI_GROUP_NULL;
  int range[1][3] = {{first, first + (count - 1) * stride, stride}};
  PMPI_Comm_group(handle_, &everyone);
  PMPI_Group_range_incl(everyone, 1, range, &members);
  MPI_Comm part = MPI_COMM_NULL;
  PMPI_Comm_create_group(handle_, members, tag + 1, &part);
  PMPI_Group_free(&members);
  PMPI_Group_free(&everyone);
  return Communicator(part);
}

void Communicator::barrier() const {
  run([&](MPI_Request* out) { PMPI_Ibarrier(handle_, out); });
}

void Communicator::reduce(std::span<int64_t> values, MPI_Op operation) const {
  run([&](MPI_Request* out) {
    PMPI_Iallreduce(MPI_IN_PLACE, values.data(), static_cast<int>(values.size()), MPI_INT64_T,
                    operation, handle_, out);
  });
}

int64_t Communicator::min(int64_t value) const {
  reduce({&value, 1}, MPI_MIN);
  return value;
}

}  // namespace symalloc::transport
