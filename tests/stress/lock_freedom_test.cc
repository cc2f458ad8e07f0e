// A timer's signal stops one thread at a random instruction inside the allocator. It stays there
// until two others have allocated and freed every size, and have freed blocks of its own.
#include <semaphore.h>
#include <sys/syscall.h>
#include <ucontext.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <csignal>
#include <cstdio>
#include <ctime>

#include "src/private/entry/calls.h"
#include "src/private/entry/control.h"
#include "tests/support/fresh_process.h"
#include "tests/support/validator.h"

namespace symalloc::test {
namespace {

constexpr size_t kStops = 2000;
constexpr size_t kDistinctPlaces = 400;
constexpr size_t kLodgers = 1000;
// A system call takes so long that nearly every signal would come at the end of one.
constexpr size_t kMostStopsAtOnePlace = 40;

Exchange exchange;
timer_t timer;
std::array<uint8_t, 1 << 16> stops_by_place;  // By the low bits of the program counter.
size_t stops = 0;
size_t places = 0;
std::atomic<bool> has_had_lodgers = false;
std::atomic<bool> is_finished = false;

struct Worker {
  Worker() {
    sem_init(&go, 0, 0);
    sem_init(&done, 0, 0);
  }
  sem_t go{};
  sem_t done{};
};
std::array<Worker, 2> workers;

void set_timer() {
  static std::minstd_rand random;
  const itimerspec once{{}, {0, static_cast<long>(20'000 + random() % 50'000)}};
  timer_settime(timer, 0, &once, nullptr);
}

uintptr_t program_counter(const ucontext_t& context) {
#ifdef __aarch64__
  return context.uc_mcontext.pc / 4;
#else
  return context.uc_mcontext.gregs[REG_RIP];
#endif
}

void on_timer(int /*signal*/, siginfo_t* /*info*/, void* context) {
  const int saved_errno = errno;
  uint8_t& stops_here =
      stops_by_place[program_counter(*static_cast<ucontext_t*>(context)) % stops_by_place.size()];
  if (inside_allocator != 0 && stops_here < kMostStopsAtOnePlace) {
    ++stops;
    places += stops_here++ == 0 ? 1 : 0;
    for (Worker& worker : workers) sem_post(&worker.go);
    const timespec deadline{time(nullptr) + 60, 0};
    for (Worker& worker : workers) {
      require(sem_timedwait(&worker.done, &deadline) == 0, "a stopped thread blocks others");
    }
  }
  if (stops >= kStops && places >= kDistinctPlaces && has_had_lodgers) {
    is_finished = true;
  } else {
    set_timer();
  }
  errno = saved_errno;
}

void be_stopped() {
  struct sigaction action {};
  action.sa_sigaction = on_timer;
  action.sa_flags = SA_SIGINFO | SA_RESTART;
  sigaction(SIGUSR1, &action, nullptr);
  sigevent event{};
  event.sigev_notify = SIGEV_THREAD_ID;
  event.sigev_signo = SIGUSR1;
#ifdef __GLIBC__
  event._sigev_un._tid = static_cast<pid_t>(syscall(SYS_gettid));
#else
  event.sigev_notify_thread_id = gettid();
#endif
  require(timer_create(CLOCK_MONOTONIC, &event, &timer) == 0, "no timer");
  Churn churn(1, exchange);
  set_timer();
  while (!is_finished) {
    churn.run(100);
    has_had_lodgers = churn.lodgers() >= kLodgers;
  }
}

// The blocks stay untouched, to keep the round short.
void use_every_size(size_t round) {
  std::array<void*, kSizeClassCount> blocks{};
  for (SizeClass size_class = 1; size_class < kSizeClassCount; ++size_class) {
    blocks[size_class] = granted(entry::allocate(block_size(size_class)));
  }
  blocks[0] = granted(entry::allocate(kMaxMediumSize + 1));
  for (const size_t size : {2 * kMaxMediumSize, kMaxMediumSize, kMaxSmallSize}) {
    blocks[0] = granted(entry::reallocate(blocks[0], size));
  }
  entry::deallocate(granted(entry::allocate(tuning::kAloneSize)));
  for (void* block : blocks) entry::deallocate(block);
  for (size_t i = 0; i < 16; ++i) {
    exchange.swap(round * 16 + i, granted(Block::allocate(size_t{1} << i))).free();
  }
  // So that the next round must go through the shard and the pool again.
  entry::release_thread_cache();
}

void work(Worker& worker, size_t round) {
  for (; sem_wait(&worker.go) == 0 && !is_finished; sem_post(&worker.done), ++round) {
    use_every_size(round);
    if (round % 64 == 0) in_thread([round] { use_every_size(round); });
    if (round % 256 == 0) entry::release_all();
  }
}

void stop_a_thread_again_and_again() {
  // Starting the helper is outside the guarantee: it holds locks that starting any thread needs.
  stop_helper();
  std::thread first(work, std::ref(workers[0]), 0);
  std::thread second(work, std::ref(workers[1]), 100);
  in_thread(be_stopped);
  for (Worker& worker : workers) sem_post(&worker.go);
  first.join();
  second.join();
  std::printf("Stopped %zu times, at %zu different instructions.\n", stops, places);

  for (Block& block : exchange.take_all()) block.free();
  EXPECT_SOUND(validate_empty_heap());
}

FRESH_TEST(LockFreedom, AThreadStoppedAnywhereStopsNoOther) {
  entry::use_huge_pages(false);
  stop_a_thread_again_and_again();
}

FRESH_TEST(LockFreedom, NorDoesOneThatSamplesForHugePages) { stop_a_thread_again_and_again(); }

}  // namespace
}  // namespace symalloc::test
