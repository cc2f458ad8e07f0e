// Collectives that move data, for groups that span nodes. MPI picks the algorithms.
#pragma once

#include <mpi.h>

#include <cstddef>
#include <cstring>
#include <span>

#include "src/symmetric/transport/communicator.h"

namespace symalloc::transport {

// How to combine arrays of one type. MPI gets this function rather than its own operations, which
// lack some of the types, and in Open MPI 4.1 saturate small integers instead of wrapping.
struct Reduction {
  size_t element_bytes;
  MPI_User_function* combine;

  template <typename T, typename Operator>
  static constexpr Reduction of() {
    return {sizeof(T), [](void* left, void* right, int* count, MPI_Datatype*) {
              // MPI's scratch buffers need not be aligned for T.
              for (size_t at = 0; at < static_cast<size_t>(*count) * sizeof(T); at += sizeof(T)) {
                T first;
                T second;
                std::memcpy(&first, static_cast<std::byte*>(left) + at, sizeof(T));
                std::memcpy(&second, static_cast<std::byte*>(right) + at, sizeof(T));
                second = Operator()(first, second);
                std::memcpy(static_cast<std::byte*>(right) + at, &second, sizeof(T));
              }
            }};
  }
};

enum class Scope : uint8_t { kAll, kInclusiveScan, kExclusiveScan };

void broadcast(const Communicator& members, void* buffer, size_t bytes, int root);

// An exclusive scan gives the first member zeros.
void reduce(const Communicator& members, Scope scope, Reduction reduction, void* to,
            const void* from, size_t count);

// The two below are limited to 2^31 - 1 elements: in all for collect, for each pair otherwise.

// `counts` has an entry for each member.
void collect(const Communicator& members, void* to, const void* from, size_t element_bytes,
             std::span<const size_t> counts);

// Strides are in bytes, between elements.
void all_to_all(const Communicator& members, void* to, ptrdiff_t to_stride, const void* from,
                ptrdiff_t from_stride, size_t element_bytes, size_t count);

}  // namespace symalloc::transport
