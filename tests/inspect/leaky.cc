// Usage: leaky SCENARIO...
//
// Loses blocks, or keeps them where a search could overlook them.
#include <fcntl.h>
#include <link.h>
#include <pthread.h>
#include <symalloc/symalloc.h>
#include <sys/epoll.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <ucontext.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <span>
#include <string_view>
#include <thread>

#define SITE extern "C" __attribute__((noinline)) void

namespace {

struct Node {
  Node* volatile next;
};

void* volatile kept;
thread_local void* volatile kept_by_thread;
std::atomic<int> waiting_threads;

void* volatile* map_word(int sharing) {
  return static_cast<void**>(
      mmap(nullptr, 1, PROT_READ | PROT_WRITE, sharing | MAP_ANONYMOUS, -1, 0));
}

// Leaves no stale pointer below the caller.
__attribute__((noinline)) void wipe_stack() {
  std::array<volatile char, 4096> below;
  for (volatile char& byte : below) byte = 0;
}

__attribute__((noinline)) void hold_while(void (*wait)()) {
  kept_by_thread = std::malloc(11);
  void* const in_register = std::malloc(12);
  void* volatile on_stack = std::malloc(12);
  wipe_stack();
  ++waiting_threads;
  wait();
  std::free(in_register);
  std::free(on_stack);
}

void keep_in_threads() {
  std::thread(hold_while, [] { pause(); }).detach();
  std::thread(hold_while, [] {
    for (;;) std::free(std::malloc(100));
  }).detach();
  std::thread(hold_while, [] {
    epoll_event event{};
    epoll_wait(epoll_create1(0), &event, 1, -1);
    std::abort();
  }).detach();
  std::thread([] {
    flockfile(stdin);  // As one that reads it does.
    hold_while([] { pause(); });
  }).detach();
  while (waiting_threads != 4) std::this_thread::yield();
  usleep(20'000);
}

// The main thread takes long to end, as it has a large file to close.
void exit_behind_main_thread() {
  std::thread([main_thread = pthread_self()] {
    pthread_join(main_thread, nullptr);
    std::exit(0);
  }).detach();
  if (unshare(CLONE_FILES) != 0 || fallocate(memfd_create("", 0), 0, 0, 64 << 20) != 0) _exit(2);
  pthread_exit(nullptr);
}

void fork_beside_the_loaders_lock() {
  static std::atomic<bool> has_forked;
  const auto wait = [](dl_phdr_info* /*object*/, size_t /*size*/, void* /*context*/) {
    for (++waiting_threads; !has_forked;) std::this_thread::yield();
    return 1;
  };
  std::thread holder(dl_iterate_phdr, wait, nullptr);
  while (waiting_threads == 0) std::this_thread::yield();
  if (fork() == 0) alarm(60), std::exit(0);
  has_forked = true;
  holder.join();
  if (int status = 0; ::wait(&status) < 0 || status != 0) _exit(2);
}

void exit_on_signal_stack() {
  std::array<char, 65536> memory{};
  const stack_t stack{memory.data(), 0, memory.size()};
  struct sigaction action {};
  action.sa_handler = [](int /*number*/) { std::exit(0); };
  action.sa_flags = SA_ONSTACK;
  sigaltstack(&stack, nullptr);
  sigaction(SIGUSR1, &action, nullptr);
  hold_while([] { std::raise(SIGUSR1); });
}

// Their stacks share a mapping, above a guard, and the lower one waits.
void exit_in_a_coroutine() {
  constexpr size_t kStackSize = 65536;
  static std::array<ucontext_t, 2> coroutines;
  auto* memory = static_cast<char*>(
      mmap(nullptr, 3 * kStackSize, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0));
  mprotect(memory, kStackSize, PROT_NONE);
  for (ucontext_t& coroutine : coroutines) {
    getcontext(&coroutine);
    coroutine.uc_stack = {memory += kStackSize, 0, kStackSize};
  }
  void (*const wait)() = [] { hold_while([] { swapcontext(coroutines.data(), &coroutines[1]); }); };
  void (*const end)() = [] { std::exit(0); };
  makecontext(coroutines.data(), wait, 0);
  makecontext(&coroutines[1], end, 0);
  setcontext(coroutines.data());
}

void keep_in_odd_places() {
  static char* volatile inside = nullptr;
  inside = static_cast<char*>(std::malloc(size_t{40} << 20));
  inside = inside + 1000;
  *map_word(MAP_PRIVATE) = std::malloc(13);
  *map_word(MAP_SHARED) = std::malloc(14);
  pthread_key_t key = 0;
  pthread_key_create(&key, nullptr);
  pthread_setspecific(key, std::malloc(15));
  static symalloc_heap* volatile heap = symalloc_heap_create();
  static auto* volatile in_heap = static_cast<void**>(symalloc_heap_malloc(heap, 8));
  *in_heap = std::malloc(16);
  alignas(65536) static std::array<void* volatile, 8192> constants = {&waiting_threads};
  constants[0] = std::malloc(17);
  mprotect(&constants, sizeof constants, PROT_READ);
  kept = valloc(8192);
  mprotect(kept, 8192, PROT_NONE);
}

}  // namespace

SITE lose_buffers() {
  for (int i = 0; i < 3; ++i) kept = std::malloc(1000);
  kept = nullptr;
}

SITE lose_ring() {
  Node* volatile const first = new Node{new Node{}};
  first->next->next = first;
}

SITE lose_behind_a_freed_block() {
  kept = new Node{new Node{}};
  delete static_cast<Node*>(kept);
}

int main(int argc, char** argv) {
  for (const std::string_view scenario : std::span(argv, argc).subspan(1)) {
    if (scenario == "threads") keep_in_threads();
    if (scenario == "coroutines") exit_in_a_coroutine();
    if (scenario == "places") keep_in_odd_places();
    if (scenario == "signal_stack") exit_on_signal_stack();
    if (scenario == "main_thread") exit_behind_main_thread();
    if (scenario == "fork") fork_beside_the_loaders_lock();
    if (scenario == "buffers") lose_buffers();
    if (scenario == "ring") lose_ring();
    if (scenario == "freed") lose_behind_a_freed_block();
    if (scenario == "ended_thread") std::thread(lose_buffers).join();
    if (scenario == "exit") hold_while([] { std::exit(0); });
    wipe_stack();
  }
  std::printf("done");
}
