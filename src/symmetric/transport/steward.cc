#include "src/symmetric/transport/steward.h"

#include <unistd.h>

#include <cerrno>
#include <cstring>
#include <ctime>

#include "src/symmetric/transport/fatal.h"
#include "src/symmetric/transport/group.h"
#include "src/symmetric/transport/quiet_thread.h"
#include "src/symmetric/transport/wait.h"

// Since glibc 2.30.
extern "C" __attribute__((weak, visibility("default"))) int sem_clockwait(sem_t*, clockid_t,
                                                                          const timespec*);

namespace symalloc::transport {
namespace {

using Clock = std::chrono::steady_clock;
using Kind = Request::Kind;

Steward* own_steward = nullptr;  // Published by the store to end_neighbours.

// It may also return for no reason.
void wait_for_bell(sem_t& bell, std::optional<Clock::time_point> at_most) {
  if (!at_most) return static_cast<void>(sem_wait(&bell));
  const bool has_steady_wait = sem_clockwait != nullptr;
  const auto since_epoch = has_steady_wait ? at_most->time_since_epoch()
                                           : std::chrono::system_clock::now().time_since_epoch() +
                                                 (*at_most - Clock::now());
  const auto time = std::chrono::nanoseconds(since_epoch).count();
  const timespec limit{time / std::nano::den, time % std::nano::den};
  has_steady_wait ? sem_clockwait(&bell, CLOCK_MONOTONIC, &limit) : sem_timedwait(&bell, &limit);
}

// Calls `visit(index of the first block, offset in it, piece)` for pieces that each fit a desk.
template <typename Visitor>
void for_each_piece(Blocks blocks, Visitor visit) {
  for_each_part(blocks, [&](ptrdiff_t first, Blocks part) {
    for (size_t done = 0; done < part.bytes; done += kInlineBytes) {
      visit(first, static_cast<ptrdiff_t>(done),
            Blocks{std::min(part.bytes - done, kInlineBytes), part.count});
    }
  });
}

void do_nothing(std::byte* /*bytes*/) {}

void make_robust_and_shared(pthread_mutex_t& mutex) {
  pthread_mutexattr_t attributes;
  pthread_mutexattr_init(&attributes);
  pthread_mutexattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED);
  pthread_mutexattr_setrobust(&attributes, PTHREAD_MUTEX_ROBUST);
  pthread_mutex_init(&mutex, &attributes);
  pthread_mutexattr_destroy(&attributes);
}

}  // namespace

Steward::Steward(const Node& node, Group& neighbours, uintptr_t static_data, Chore chore)
    : node_(node),
      static_data_(static_data),
      chore_(std::move(chore)),
      desks_(
          node.share({neighbours.identity(), node.id(), node.size()}, node.size() * sizeof(Desk))),
      own_(desk_of(node.own_pe())) {
  sem_init(&own_.bell, /*pshared=*/1, 0);
  make_robust_and_shared(own_.duty);
  thread_ = start_quiet_thread("symalloc-node", [this] {
    pthread_mutex_lock(&own_.duty);
    work();
    pthread_mutex_unlock(&own_.duty);
  });
  wait_until([this] { return is_at_work(node_.own_pe()); });
  neighbours.all(true);  // No bell is rung before it is there.
  own_steward = this;
  end_neighbours.store(make_neighbours_exit);
}

Steward::~Steward() {
  end_neighbours.store(nullptr);
  stopping_ = true;
  sem_post(&own_.bell);
  thread_.join();
}

void Steward::remind_of_chore() {
  is_reminded_ = true;
  sem_post(&own_.bell);
}

bool Steward::is_at_work(int pe) const {
  pthread_mutex_t& duty = desk_of(pe).duty;
  const int error = pthread_mutex_trylock(&duty);
  if (error == EOWNERDEAD) pthread_mutex_consistent(&duty);
  if (error == EOWNERDEAD || error == 0) pthread_mutex_unlock(&duty);
  return error == EBUSY;
}

template <typename Fill, typename Read>
void Steward::ask(int pe, const Request& request, Fill fill, Read read) {
  Desk& desk = desk_of(pe);
  wait_until([&] {
    Stage free = Stage::kFree;
    return desk.stage.compare_exchange_weak(free, Stage::kFilling);
  });
  desk.request = request;
  fill(desk.bytes.data());
  desk.stage = Stage::kAsked;
  sem_post(&desk.bell);
  wait_until([&] { return desk.stage == Stage::kAnswered; });
  read(desk.bytes.data());
  desk.stage = Stage::kFree;
}

void Steward::put_blocks(int pe, Location to, ptrdiff_t to_stride, const void* from,
                         ptrdiff_t from_stride, Blocks blocks) {
  for_each_piece(blocks, [&](ptrdiff_t first, ptrdiff_t offset, Blocks piece) {
    const void* const source = static_cast<const std::byte*>(from) + first * from_stride + offset;
    const auto fill = [&](std::byte* bytes) {
      copy_blocks(bytes, piece.packed(), source, from_stride, piece);
    };
    ask(pe, {Kind::kPut, to + (first * to_stride + offset), piece, to_stride}, fill, do_nothing);
  });
}

void Steward::get_blocks(int pe, void* to, ptrdiff_t to_stride, Location from,
                         ptrdiff_t from_stride, Blocks blocks) {
  for_each_piece(blocks, [&](ptrdiff_t first, ptrdiff_t offset, Blocks piece) {
    void* const target = static_cast<std::byte*>(to) + first * to_stride + offset;
    ask(pe, {Kind::kGet, from + (first * from_stride + offset), piece, from_stride}, do_nothing,
        [&](std::byte* bytes) { copy_blocks(target, to_stride, bytes, piece.packed(), piece); });
  });
}

void Steward::atomic(int pe, Location word, AtomicRequest request, void* result) {
  ask(pe, {.kind = Kind::kFetchingAtomic, .location = word, .atomic = request}, do_nothing,
      [&](std::byte* bytes) {
        if (result != nullptr) std::memcpy(result, bytes, request.width);
      });
}

void Steward::announce_end(int pe) { ask(pe, {Kind::kAnnounceEnd}, do_nothing, do_nothing); }

void Steward::make_neighbours_exit(int status) {
  for (const int pe : own_steward->node_.pes()) {
    if (pe == own_steward->node_.own_pe()) continue;
    Desk& desk = own_steward->desk_of(pe);
    desk.exit_status = status;
    desk.must_exit = true;
    sem_post(&desk.bell);
  }
}

void Steward::work() {
  for (std::optional<Clock::time_point> due; !stopping_;) {
    wait_for_bell(own_.bell, due);
    if (own_.must_exit) _exit(own_.exit_status);
    if (own_.stage == Stage::kAsked) {
      carry_out(own_.request, static_data_, own_.bytes.data());
      own_.stage = Stage::kAnswered;
    }
    if (is_reminded_.exchange(false) || (due && Clock::now() >= *due)) {
      const std::optional<std::chrono::milliseconds> pause = chore_();
      due = pause ? std::optional(Clock::now() + *pause) : std::nullopt;
    }
  }
}

}  // namespace symalloc::transport
