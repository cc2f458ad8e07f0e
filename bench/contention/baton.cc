#include "bench/contention/baton.h"

#include <semaphore.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <cstdint>
#include <ctime>

#include "src/base/saved_errno.h"

namespace symalloc::bench {
namespace {

// A switch then costs less than the calls between two.
constexpr int kCallsInTurn = 4096;
constexpr int kAtomicsInTurn = 16;
constexpr long kLongestPauseNs = 200'000;

// Threads draw tickets, and get the baton in that order.
std::atomic<uint32_t> last_ticket = 0;
std::atomic<uint32_t> holder = 1;
std::atomic<uint32_t> calls = 0;
// By ticket, what its thread sleeps on. There are more than threads.
std::array<sem_t, 2048> bells;

[[gnu::constructor(101)]] void make_bells() {
  for (sem_t& bell : bells) sem_init(&bell, 0, 0);
}

thread_local uint32_t own_ticket = 0;
thread_local int calls_left = 0;

void pass_on(uint32_t ticket) {
  uint32_t expected = ticket;
  if (!holder.compare_exchange_strong(expected, ticket + 1)) return;
  // The second wakes to watch the first.
  for (const uint32_t next : {ticket + 1, ticket + 2}) sem_post(&bells[next % bells.size()]);
}

bool rings_soon(sem_t& bell) {
  constexpr long kSecond = 1'000'000'000;
  timespec time{};
  clock_gettime(CLOCK_MONOTONIC, &time);
  time.tv_nsec += kLongestPauseNs;
  time = {time.tv_sec + time.tv_nsec / kSecond, time.tv_nsec % kSecond};
  return sem_clockwait(&bell, CLOCK_MONOTONIC, &time) == 0;
}

// A holder that blocks or ends does not say so. The next in line sees that its calls have stopped.
void wait_in_line() {
  const SavedErrno saved_errno;
  sem_t& bell = bells[own_ticket % bells.size()];
  for (uint32_t seen = 0; (seen = holder) < own_ticket;) {
    const uint32_t calls_before = calls;
    if (seen + 1 != own_ticket) {
      sem_wait(&bell);
    } else if (!rings_soon(bell) && calls == calls_before) {
      pass_on(seen);
    }
  }
}

}  // namespace

void wait_for_baton() {
  calls.store(calls.load(std::memory_order_relaxed) + 1, std::memory_order_relaxed);
  if (holder == own_ticket && --calls_left > 0) return;
  pass_on(own_ticket);
  own_ticket = ++last_ticket;
  calls_left = kCallsInTurn;
  wait_in_line();
}

void shorten_turn() { calls_left = std::max(calls_left - kCallsInTurn / kAtomicsInTurn, 0); }

}  // namespace symalloc::bench
