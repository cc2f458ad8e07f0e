// Allocation at awkward times: around fork, the start and end of threads, and the dynamic loader.
#include <dlfcn.h>
#include <malloc.h>
#include <pthread.h>
#include <sched.h>
#include <sys/wait.h>
#include <unistd.h>

#include <atomic>
#include <climits>
#include <csignal>

#include "tests/api/blocks.h"
#include "tests/api/observe.h"
#include "tests/api/own_process.h"
#include "tests/api/sleepers.h"

namespace symalloc::test {
namespace {

using namespace std::chrono_literals;

void use_many_sizes() {
  Blocks blocks;
  blocks.add_mixed_until(64 * kKiB, 16 * kKiB);
  blocks.add(300 * kKiB);
}

// Bursts that come again make the heap keep their memory, and on `auto` want a helper thread.
void repeat_bursts() {
  for (int round = 0; round < 4; ++round) burst(80 * kMiB, 1000);
}

// For the tests of that thread, which prove nothing unless it runs.
std::string with_lasting_helper() {
  return on_proxy() + "SYMALLOC_HELPER_THREAD=on SYMALLOC_RELEASE_DELAY=10min ";
}

// With a twin, NAMEOnAuto, in which an allocation may start that thread.
#define TEST_BY_DEFAULT_AND_ON_AUTO(suite, name)                                         \
  void suite##name##Body_();                                                             \
  TEST_ON_PROXY(suite, name) { suite##name##Body_(); }                                   \
  TEST_IN_OWN_PROCESS(suite, name##OnAuto, on_proxy() + "SYMALLOC_HELPER_THREAD=auto") { \
    suite##name##Body_();                                                                \
  }                                                                                      \
  void suite##name##Body_()

// Not a std::thread, which allocates before its work and frees after it.
void* result_of_thread(void* (*work)(void*), void* argument) {
  pthread_t thread{};
  void* result = nullptr;
  if (pthread_create(&thread, nullptr, work, argument) != 0 || pthread_join(thread, &result) != 0) {
    ADD_FAILURE() << "cannot run a thread";
  }
  return result;
}

// The wait status of a child that runs `work`. A child that hangs is ended by SIGALRM.
template <typename Work>
int status_of_child(Work work) {
  const pid_t child = fork();
  if (child == 0) {
    alarm(60);
    work();
    _exit(0);
  }
  int status = -1;
  waitpid(child, &status, 0);
  return status;
}

TEST_ON_PROXY(Fork, WhileOtherThreadsAllocate) {
  std::atomic<void*> traded = nullptr;
  const auto churn = [&traded](const std::stop_token& stop) {
    for (size_t round = 0; !stop.stop_requested(); ++round) {
      use_many_sizes();
      free(traded.exchange(served(malloc(round % 5000))));
      if (round % 1000 == 0) malloc_trim(0);
      // On few cores, each child would otherwise wait out a time slice.
      if (round % 16 == 0) std::this_thread::yield();
    }
  };
  const std::jthread first(churn);
  const std::jthread second(churn);
  const auto child = [&traded] {
    free(traded.load());
    use_many_sizes();
    std::thread(use_many_sizes).join();
    malloc_trim(0);
  };
  for (int i = 0; i < 500; ++i) ASSERT_EQ(status_of_child(child), 0) << i;
}

TEST_ON_PROXY(Fork, HandlersMayAllocate) {
  ASSERT_EQ(pthread_atfork(use_many_sizes, use_many_sizes, use_many_sizes), 0);
  EXPECT_EQ(status_of_child([] { _exit(status_of_child(use_many_sizes) == 0 ? 0 : 1); }), 0);
}

TEST_BY_DEFAULT_AND_ON_AUTO(Fork, FromAThreadThatNeverAllocatedAndThenExit) {
  const auto work = [](void* status) {
    *static_cast<int*>(status) = status_of_child([] {
      repeat_bursts();
      std::exit(0);
    });
    return status;
  };
  int status = -1;
  result_of_thread(work, &status);
  EXPECT_EQ(status, 0);
}

TEST_ON_PROXY(Fork, TheChildReusesBlocksOfThreadsThatItLacks) {
  Blocks blocks;
  Sleepers owner;
  owner.add(1, [&] { blocks.add_until(100 * kMiB, 200); });
  const auto child = [&blocks] {
    blocks.free_all();
    blocks.add_until(100 * kMiB, 1000);
    _exit(resident_bytes() < 140 * kMiB ? 0 : 1);
  };
  EXPECT_EQ(status_of_child(child), 0);
}

TEST(Process, AllocatesFromItsFirstInstructionToItsLast) {
  for (int i = 0; i < 20; ++i) {
    ASSERT_EQ(output_of(on_proxy() + "tests/field/early_and_late"),
              "preinit constructor main atexit destructor ");
  }
}

// The process ends with its last thread, and that must not be one of ours for long.
TEST(Process, EndsSoonAfterMainCallsPthreadExit) {
  for (const char* mode : {"off", "on", "auto"}) {
    EXPECT_EQ(output_of("timeout -s KILL 30 env " + on_proxy() + "SYMALLOC_HELPER_THREAD=" + mode +
                        " tests/field/main_leaves_first"),
              "exit")
        << mode;
  }
}

TEST_BY_DEFAULT_AND_ON_AUTO(Process, StaysSingleThreadedForUnshare) {
  const auto enter_namespace = [] { _exit(unshare(CLONE_NEWUSER) == 0 ? 0 : 1); };
  const bool is_allowed = status_of_child(enter_namespace) == 0;
  repeat_bursts();
  EXPECT_EQ(thread_count(), 1);
  if (!is_allowed) GTEST_SKIP() << "user namespaces are not allowed here";
  EXPECT_EQ(unshare(CLONE_NEWUSER), 0);
}

TEST_BY_DEFAULT_AND_ON_AUTO(Process, StaysSingleThreadedOnceItsThreadsHaveEnded) {
  std::thread(use_many_sizes).join();
  ASSERT_TRUE(within(10s, [] { return thread_count() == 1; }));
  repeat_bursts();
  EXPECT_EQ(thread_count(), 1);
}

// A server blocks a signal in all the threads it knows of, and takes it with sigwait.
TEST_IN_OWN_PROCESS(Process, LosesNoSignalToAThreadOfOurs, with_lasting_helper()) {
  sigset_t signals;
  sigemptyset(&signals);
  sigaddset(&signals, SIGTERM);
  Sleepers other;
  other.add(1, [&] { pthread_sigmask(SIG_BLOCK, &signals, nullptr); });
  repeat_bursts();
  ASSERT_EQ(thread_count(), 3);
  sigset_t before;
  pthread_sigmask(SIG_BLOCK, &signals, &before);
  EXPECT_TRUE(sigisemptyset(&before));
  kill(getpid(), SIGTERM);
  int received = 0;
  sigwait(&signals, &received);
  EXPECT_EQ(received, SIGTERM);
}

// glibc carries out setuid in every thread, by a signal, and waits for them all.
TEST_IN_OWN_PROCESS(Process, ChangesItsUserWhileOurThreadRuns, with_lasting_helper()) {
  Sleepers other;
  other.add(1, repeat_bursts);
  ASSERT_EQ(thread_count(), 3);
  EXPECT_EQ(setuid(getuid()), 0);
}

// Daemons close descriptors that they do not know, and expect the lowest to be free.
TEST_ON_PROXY(Process, KeepsItsFileDescriptorsToItself) {
  const int lowest = dup(STDERR_FILENO);
  close(lowest);
  repeat_bursts();
  EXPECT_EQ(dup(STDERR_FILENO), lowest);
}

TEST_BY_DEFAULT_AND_ON_AUTO(Process, SeesErrnoUnchanged) {
  Sleepers worker;
  worker.add(1, [] {
    errno = EDOM;
    for (size_t size = 16; size <= 256 * kMiB; size *= 4) {
      free(served(realloc(served(calloc(size, 1)), 3 * size)));
      free(served(memalign(size, size)));
    }
    repeat_bursts();
    EXPECT_EQ(errno, EDOM);
  });
}

TEST_ON_PROXY(ThreadStart, AnyCallMayBeTheFirst) {
  // Each gets a block of 100 ones, and returns a block that starts with 50.
  const std::initializer_list<void* (*)(void*)> first_calls = {
      [](void* block) { return realloc(block, 90); },
      [](void* block) { return realloc(block, 50); },
      [](void* block) { return realloc(block, kMiB); },
      [](void* block) { return std::memcpy(calloc(50, 1), block, 50); },
      [](void* block) { return std::memcpy(memalign(256, 50), block, 50); },
      [](void* block) { return malloc_usable_size(block) >= 100 ? block : nullptr; },
      [](void* block) { return mallinfo2().uordblks >= 100 ? block : nullptr; },
      [](void* block) { return malloc_trim(0) >= 0 ? block : nullptr; },
  };
  for (const auto first_call : first_calls) {
    EXPECT_TRUE(is_filled_with(result_of_thread(first_call, written(100)), 50, 1));
  }
}

void expect_threads_leak_nothing(void (*work)()) {
  std::thread(work).join();
  const size_t before = resident_bytes();
  for (int i = 0; i < 2000; ++i) std::thread(work).join();
  EXPECT_LT(resident_bytes(), before + 4 * kMiB);
}

TEST_ON_PROXY(ThreadExit, AllocatesInDestructors) {
  struct Allocating {
    ~Allocating() { use_many_sizes(); }
  };
  expect_threads_leak_nothing([] { thread_local const Allocating object; });
}

// The key's value counts the rounds of destructors that are left.
pthread_key_t key;
int last_rounds = 0;

void allocate_in_last_round(void* rounds) {
  if (address_of(rounds) > 1) {
    pthread_setspecific(key, pointer_to(address_of(rounds) - 1));
    return;
  }
  use_many_sizes();
  ++last_rounds;
}

TEST_ON_PROXY(ThreadExit, AllocatesInTheLastRoundOfKeyDestructors) {
  pthread_key_create(&key, allocate_in_last_round);
  expect_threads_leak_nothing([] {
    use_many_sizes();
    pthread_setspecific(key, pointer_to(PTHREAD_DESTRUCTOR_ITERATIONS));
  });
  EXPECT_GE(last_rounds, 2000);
}

// No later round would run a destructor that the allocator registers now.
TEST_ON_PROXY(ThreadExit, AllocatesFirstInTheLastRoundOfKeyDestructors) {
  pthread_key_create(&key, allocate_in_last_round);
  const auto work = [](void* rounds) {
    pthread_setspecific(key, rounds);
    return rounds;
  };
  const size_t before = resident_bytes();
  for (int i = 0; i < 2000; ++i) result_of_thread(work, pointer_to(PTHREAD_DESTRUCTOR_ITERATIONS));
  EXPECT_EQ(last_rounds, 2000);
  EXPECT_LT(resident_bytes(), before + 4 * kMiB);
}

// glibc frees strerror's buffer after the last destructor has run.
TEST_ON_PROXY(ThreadExit, FreesAfterTheLastDestructor) {
  expect_threads_leak_nothing([] { std::strerror(opaque(123'456)); });
}

TEST_BY_DEFAULT_AND_ON_AUTO(ThreadExit, NoCallIsACancellationPoint) {
  static bool finished = false;
  const auto work = [](void* result) {
    pthread_cancel(pthread_self());
    repeat_bursts();
    malloc_trim(0);
    finished = true;
    pthread_testcancel();
    return result;
  };
  EXPECT_EQ(result_of_thread(work, nullptr), PTHREAD_CANCELED);
  EXPECT_TRUE(finished);
}

template <typename Function>
Function* find(void* library, const char* name) {
  return reinterpret_cast<Function*>(dlsym(library, name));
}

void use_scalable_calls(void* library) {
  void* block = find<void*(size_t)>(library, "scalable_malloc")(100);
  EXPECT_GE(find<size_t(void*)>(library, "scalable_msize")(block), 100);
  find<void(void*)>(library, "scalable_free")(block);
}

TEST_IN_OWN_PROCESS(Loader, OpensUsLateAndClosesUsWhileThreadsLive, "") {
  // The threads are older than the library, use it, and end after it is closed.
  for (const char* soname : {"libsymalloc.so.0", "libsymalloc_proxy.so.0", "libtbbmalloc.so.2"}) {
    std::promise<void*> opened;
    std::promise<void> used;
    std::promise<void> closed;
    const std::jthread user([&] {
      use_scalable_calls(opened.get_future().get());
      used.set_value();
      closed.get_future().wait();
    });
    void* handle = dlopen(library(soname).c_str(), RTLD_NOW | RTLD_LOCAL);
    if (handle == nullptr) {
      ADD_FAILURE() << dlerror();
      _exit(1);
    }
    opened.set_value(handle);
    used.get_future().wait();
    EXPECT_EQ(dlclose(handle), 0);
    closed.set_value();
  }
}

// Past the first 32 keys, pthread_setspecific allocates. Past the last, there is none for us.
TEST_IN_OWN_PROCESS(Loader, OpensUsWhenThreadKeysAreUsedUp, "") {
  for (pthread_key_t unused = 0; pthread_key_create(&unused, nullptr) == 0;) {
  }
  static void* const handle = dlopen(library("libsymalloc.so.0").c_str(), RTLD_NOW);
  ASSERT_NE(handle, nullptr) << dlerror();
  expect_threads_leak_nothing([] { use_scalable_calls(handle); });
}

// clearenv leaves `environ` null, as it is before libc has started.
TEST_IN_OWN_PROCESS(Loader, OpensUsAfterTheEnvironmentIsCleared, "") {
  clearenv();
  void* handle = dlopen(library("libsymalloc.so.0").c_str(), RTLD_NOW);
  ASSERT_NE(handle, nullptr) << dlerror();
  find<void(uint64_t)>(handle, "symalloc_set_release_delay")(0);
  const size_t before = resident_bytes();
  void* block = find<void*(size_t)>(handle, "scalable_malloc")(6 * kMiB);
  find<void(void*)>(handle, "scalable_free")(std::memset(block, 1, 6 * kMiB));
  EXPECT_LT(resident_bytes(), before + 3 * kMiB);
}

TEST_ON_PROXY(Loader, BlocksOfADeepBoundPlugInGoBackToGlibc) {
  void* plug_in = dlopen("tests/field/libglibc_plug_in.so", RTLD_NOW | RTLD_DEEPBIND);
  ASSERT_NE(plug_in, nullptr) << dlerror();
  const auto allocate = find<void*(size_t)>(plug_in, "allocate");
  const auto in_use = find<size_t()>(plug_in, "bytes_in_use");
  free(allocate(1));
  for (const size_t size : {size_t{5000}, 40 * kMiB}) {
    const size_t before = in_use();
    void* block = std::memset(allocate(size), 1, size);
    EXPECT_GE(in_use(), before + size);
    EXPECT_GE(malloc_usable_size(block), size);
    block = realloc(block, 2 * size);
    EXPECT_TRUE(is_filled_with(block, size, 1));
    free(block);
    operator delete(allocate(size), size);
    EXPECT_EQ(realloc(allocate(size), 0), nullptr);
    EXPECT_EQ(in_use(), before);
  }
  // Nor may a small one end up in a cache of ours, on the word of a sized delete.
  void* small = served(allocate(48));
  operator delete(opaque(small), 48);
  EXPECT_NE(served(malloc(48)), small);
}

TEST(Loader, NewThrowsInALocalPlugInOfACProgram) {
  EXPECT_TRUE(succeeds(on_proxy() + "tests/field/plug_in_host tests/field/libcxx_plug_in.so"));
}

}  // namespace
}  // namespace symalloc::test
