#include "src/symmetric/transport/collectives.h"

#include <algorithm>
#include <climits>
#include <vector>

#include "src/base/assertion.h"
#include "src/symmetric/transport/fatal.h"
#include "src/symmetric/transport/protocol.h"

namespace symalloc::transport {
namespace {

// Opaque elements, `stride` bytes apart.
class ElementType {
 public:
  explicit ElementType(size_t bytes) : ElementType(bytes, static_cast<ptrdiff_t>(bytes)) {}
  ElementType(size_t bytes, ptrdiff_t stride) {
    PMPI_Type_contiguous(static_cast<int>(bytes), MPI_BYTE, &type_);
    if (stride != static_cast<ptrdiff_t>(bytes)) {
      MPI_Datatype packed = type_;
      PMPI_Type_create_resized(packed, 0, stride, &type_);
      PMPI_Type_free(&packed);
    }
    PMPI_Type_commit(&type_);
  }
  ElementType(const ElementType&) = delete;
  ElementType& operator=(const ElementType&) = delete;
  ~ElementType() { PMPI_Type_free(&type_); }

  MPI_Datatype get() const { return type_; }

 private:
  MPI_Datatype type_ = MPI_DATATYPE_NULL;
};

int mpi_count(size_t count) {
  if (count > INT_MAX) fatal("a collective of ", count, " elements is more than MPI can carry");
  return static_cast<int>(count);
}

}  // namespace

void broadcast(const Communicator& members, void* buffer, size_t bytes, int root) {
  for (size_t done = 0; done < bytes; done += kLargestMessage) {
    run([&](MPI_Request* out) {
      PMPI_Ibcast(static_cast<std::byte*>(buffer) + done,
                  mpi_count(std::min(bytes - done, kLargestMessage)), MPI_BYTE, root, members.get(),
                  out);
    });
  }
}

void reduce(const Communicator& members, Scope scope, Reduction reduction, void* to,
            const void* from, size_t count) {
  const auto start = scope == Scope::kAll             ? PMPI_Iallreduce
                     : scope == Scope::kInclusiveScan ? PMPI_Iscan
                                                      : PMPI_Iexscan;
  SYMALLOC_ASSERT(kLargestMessage % reduction.element_bytes == 0);
  const ElementType element(reduction.element_bytes);
  MPI_Op operation = MPI_OP_NULL;
  PMPI_Op_create(reduction.combine, /*commute=*/1, &operation);
  const size_t bytes = count * reduction.element_bytes;
  for (size_t done = 0; done < bytes; done += kLargestMessage) {
    const size_t part = std::min(bytes - done, kLargestMessage) / reduction.element_bytes;
    const void* source = from == to ? MPI_IN_PLACE : static_cast<const std::byte*>(from) + done;
    run([&](MPI_Request* out) {
      start(source, static_cast<std::byte*>(to) + done, mpi_count(part), element.get(), operation,
            members.get(), out);
    });
  }
  PMPI_Op_free(&operation);
  if (scope == Scope::kExclusiveScan && members.rank() == 0) std::memset(to, 0, bytes);
}

void collect(const Communicator& members, void* to, const void* from, size_t element_bytes,
             std::span<const size_t> counts) {
  std::vector<int> lengths;
  std::vector<int> starts;
  size_t total = 0;
  for (const size_t count : counts) {
    lengths.push_back(mpi_count(count));
    starts.push_back(mpi_count(total));
    total += count;
  }
  const auto own = static_cast<size_t>(members.rank());
  if (counts[own] > 0) {
    std::memmove(static_cast<std::byte*>(to) + static_cast<size_t>(starts[own]) * element_bytes,
                 from, counts[own] * element_bytes);
  }
  const ElementType element(element_bytes);
  run([&](MPI_Request* out) {
    PMPI_Iallgatherv(MPI_IN_PLACE, 0, element.get(), to, lengths.data(), starts.data(),
                     element.get(), members.get(), out);
  });
}

void all_to_all(const Communicator& members, void* to, ptrdiff_t to_stride, const void* from,
                ptrdiff_t from_stride, size_t element_bytes, size_t count) {
  const ElementType sent(element_bytes, from_stride);
  const ElementType received(element_bytes, to_stride);
  run([&](MPI_Request* out) {
    PMPI_Ialltoall(from == to ? MPI_IN_PLACE : from, mpi_count(count), sent.get(), to,
                   mpi_count(count), received.get(), members.get(), out);
  });
}

}  // namespace symalloc::transport
