#include "src/symmetric/transport/server.h"

#include <atomic>

#include "src/base/assertion.h"
#include "src/symmetric/transport/communicator.h"

namespace symalloc::transport {
namespace {

// So that a thread that serves while it waits soon looks again at what it waits for.
constexpr int kRequestsPerPoll = 64;

}  // namespace

Server::Server(MPI_Comm communicator, uintptr_t static_data)
    : communicator_(communicator), static_data_(static_data) {
  listen();
}

Server::~Server() {
  PMPI_Cancel(&arrival_);
  await(arrival_);
  for (const Reply& reply : replies_) await(reply.request);
}

bool Server::poll() {
  const std::unique_lock lock(mutex_, std::try_to_lock);
  if (!lock) return false;
  int served = 0;
  for (; served < kRequestsPerPoll && is_done(payload_); ++served) {
    int arrived = 0;
    MPI_Status status;
    PMPI_Test(&arrival_, &arrived, &status);
    if (arrived == 0) break;
    serve(status.MPI_SOURCE);
    listen();
  }
  replies_.remove_if([](Reply& reply) { return is_done(reply.request); });
  return served > 0 || payload_ != MPI_REQUEST_NULL || !replies_.empty();
}

void Server::listen() {
  SYMALLOC_ASSERT(arrival_ == MPI_REQUEST_NULL);
  PMPI_Irecv(&message_, sizeof message_, MPI_BYTE, MPI_ANY_SOURCE, kRequestTag, communicator_,
             &arrival_);
}

void Server::serve(int pe) {
  const Request& request = message_.request;
  // Else this request could overtake the payload of the one before.
  SYMALLOC_ASSERT(payload_ == MPI_REQUEST_NULL);
  // A PE that sees this request's stores must see those of the ones before it.
  std::atomic_thread_fence(std::memory_order_release);
  if (request.blocks.total() <= kInlineBytes) {
    std::byte* const bytes = message_.bytes.data();
    if (const auto length = carry_out(request, static_data_, bytes)) {
      reply(pe, {bytes, bytes + *length});
    }
    return;
  }
  SYMALLOC_ASSERT(request.blocks.count == 1 && request.blocks.bytes <= kLargestMessage);
  void* const address = request.location.address(static_data_);
  const auto count = static_cast<int>(request.blocks.bytes);
  if (request.kind == Request::Kind::kPut) {
    PMPI_Irecv(address, count, MPI_BYTE, pe, kPayloadTag, communicator_, &payload_);
  } else {
    PMPI_Isend(address, count, MPI_BYTE, pe, kReplyTag, communicator_,
               &replies_.emplace_back().request);
  }
}

void Server::reply(int pe, std::vector<std::byte> bytes) {
  // The origin takes a reply to mean that this node's other PEs can see its earlier puts.
  std::atomic_thread_fence(std::memory_order_seq_cst);
  Reply& reply = replies_.emplace_back(Reply{std::move(bytes)});
  PMPI_Isend(reply.bytes.data(), static_cast<int>(reply.bytes.size()), MPI_BYTE, pe, kReplyTag,
             communicator_, &reply.request);
}

}  // namespace symalloc::transport
