#include "src/symmetric/transport/client.h"

#include <algorithm>
#include <cstring>

#include "src/base/assertion.h"
#include "src/symmetric/transport/communicator.h"
#include "src/symmetric/transport/wait.h"

namespace symalloc::transport {
namespace {

using Kind = Request::Kind;

std::span<std::byte> bytes_at(void* address, size_t count) {
  return {static_cast<std::byte*>(address), count};
}

}  // namespace

void Client::put(int pe, Location to, const void* from, size_t bytes, Completion completion) {
  for (size_t done = 0; done < bytes; done += kLargestMessage) {
    const size_t part = std::min(bytes - done, kLargestMessage);
    const Ticket ticket = submit(pe, {Kind::kPut, to + static_cast<ptrdiff_t>(done), {part, 1}},
                                 {.source = static_cast<const std::byte*>(from) + done});
    if (completion == Completion::kNow && part > kInlineBytes) wait_for(ticket);
  }
}

void Client::get(int pe, void* to, Location from, size_t bytes, Completion completion) {
  for (size_t done = 0; done < bytes; done += kLargestMessage) {
    const size_t part = std::min(bytes - done, kLargestMessage);
    const Ticket ticket = submit(pe, {Kind::kGet, from + static_cast<ptrdiff_t>(done), {part, 1}},
                                 {.reply = bytes_at(to, bytes).subspan(done, part)});
    if (completion == Completion::kNow) wait_for(ticket);
  }
}

void Client::put_blocks(int pe, Location to, ptrdiff_t to_stride, const void* from,
                        ptrdiff_t from_stride, Blocks blocks) {
  for_each_part(blocks, [&](ptrdiff_t first, Blocks part) {
    const Location target = to + first * to_stride;
    const void* const source = static_cast<const std::byte*>(from) + first * from_stride;
    if (part.count == 1) return put(pe, target, source, part.bytes, Completion::kNow);
    submit(pe, {Kind::kPut, target, part, to_stride}, {source, from_stride});
  });
}

void Client::get_blocks(int pe, void* to, ptrdiff_t to_stride, Location from, ptrdiff_t from_stride,
                        Blocks blocks) {
  std::vector<std::byte> packed;
  for_each_part(blocks, [&](ptrdiff_t first, Blocks part) {
    void* const target = static_cast<std::byte*>(to) + first * to_stride;
    const Location source = from + first * from_stride;
    if (part.count == 1) return get(pe, target, source, part.bytes, Completion::kNow);
    packed.resize(part.total());
    wait_for(submit(pe, {Kind::kGet, source, part, from_stride}, {.reply = packed}));
    copy_blocks(target, to_stride, packed.data(), part.packed(), part);
  });
}

void Client::atomic(int pe, Location word, AtomicRequest request, void* result,
                    Completion completion) {
  if (result == nullptr) {
    submit(pe, {.kind = Kind::kAtomic, .location = word, .atomic = request}, {});
    return;
  }
  const Ticket ticket =
      submit(pe, {.kind = Kind::kFetchingAtomic, .location = word, .atomic = request},
             {.reply = bytes_at(result, request.width)});
  if (completion == Completion::kNow) wait_for(ticket);
}

void Client::announce_end(int pe) {
  submit(pe, {Kind::kAnnounceEnd}, {.reply = bytes_at(nullptr, 0)});
}

void Client::quiet() {
  std::unique_lock lock(mutex_);
  std::vector<int> targets;
  for (const auto& [pe, requests] : unacknowledged_) targets.push_back(pe);
  lock.unlock();
  for (const int pe : targets) acknowledge(pe);
  lock.lock();
  const Ticket end = next_;
  lock.unlock();
  wait_until([&] {
    const std::lock_guard guard(mutex_);
    retire();
    return oldest_ >= end;
  });
}

void Client::quiet(int pe) {
  std::unique_lock lock(mutex_);
  std::vector<Ticket> tickets;
  for (Ticket ticket = oldest_; ticket < next_; ++ticket) {
    if (slots_[ticket % kSlots].pe == pe) tickets.push_back(ticket);
  }
  const bool needs_acknowledgement = unacknowledged_.contains(pe);
  lock.unlock();
  if (needs_acknowledgement) tickets.push_back(acknowledge(pe));
  for (const Ticket ticket : tickets) wait_for(ticket);
}

bool Client::make_progress() {
  const std::unique_lock lock(mutex_, std::try_to_lock);
  if (!lock) return true;
  retire();
  return oldest_ != next_;
}

Client::Ticket Client::submit(int pe, const Request& request, const Buffer& buffer) {
  for (Backoff backoff;; backoff.pause()) {
    const std::lock_guard guard(mutex_);
    const auto has_room = [this] { return next_ - oldest_ + 2 <= kSlots; };
    if (!has_room()) retire();
    if (!has_room()) continue;
    const Ticket ticket = start(pe, request, buffer);
    if (!buffer.reply && ++unacknowledged_[pe] >= kRequestsPerAcknowledgement) {
      start(pe, {Kind::kAcknowledge}, {.reply = bytes_at(nullptr, 0)});
    }
    return ticket;
  }
}

Client::Ticket Client::acknowledge(int pe) {
  return submit(pe, {Kind::kAcknowledge}, {.reply = bytes_at(nullptr, 0)});
}

void Client::wait_for(Ticket ticket) {
  wait_until([&] {
    const std::lock_guard guard(mutex_);
    return is_finished(ticket);
  });
}

Client::Ticket Client::start(int pe, const Request& request, const Buffer& buffer) {
  Slot& slot = slots_[next_ % kSlots];
  SYMALLOC_ASSERT(next_ - oldest_ < kSlots);
  SYMALLOC_ASSERT(slot.request == MPI_REQUEST_NULL && slot.data == MPI_REQUEST_NULL);
  slot.pe = pe;
  if (buffer.reply) {
    PMPI_Irecv(buffer.reply->data(), static_cast<int>(buffer.reply->size()), MPI_BYTE, pe,
               kReplyTag, communicator_, &slot.data);
    unacknowledged_.erase(pe);
  }
  const size_t bytes = request.kind == Kind::kPut ? request.blocks.total() : 0;
  const bool is_inline = bytes <= kInlineBytes;
  // A payload and a reply would both need `slot.data`.
  SYMALLOC_ASSERT(is_inline ||
                  (!buffer.reply && request.blocks.count == 1 && bytes <= kLargestMessage));
  slot.message.resize(sizeof request + (is_inline ? bytes : 0));
  std::memcpy(slot.message.data(), &request, sizeof request);
  if (is_inline && bytes > 0) {
    copy_blocks(slot.message.data() + sizeof request, request.blocks.packed(), buffer.source,
                buffer.source_stride, request.blocks);
  }
  PMPI_Isend(slot.message.data(), static_cast<int>(slot.message.size()), MPI_BYTE, pe, kRequestTag,
             communicator_, &slot.request);
  if (!is_inline) {
    PMPI_Isend(buffer.source, static_cast<int>(bytes), MPI_BYTE, pe, kPayloadTag, communicator_,
               &slot.data);
  }
  return next_++;
}

bool Client::is_finished(Ticket ticket) {
  Slot& slot = slots_[ticket % kSlots];
  return ticket < oldest_ || (is_done(slot.request) && is_done(slot.data));
}

void Client::retire() {
  while (oldest_ < next_ && is_finished(oldest_)) ++oldest_;
}

}  // namespace symalloc::transport
