// A correct program that is hard on the debugging modes. It allocates before libc is ready, and its
// threads trade, resize and free blocks while it forks, throws, and walks the heap. They are still
// at it when it exits.
#include <malloc.h>
#include <symalloc/inspect.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <cerrno>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <mutex>
#include <random>
#include <stdexcept>
#include <thread>

namespace {

void require(bool condition, const char* what) {
  if (condition) return;
  std::fprintf(stderr, "not so: %s\n", what);
  _exit(1);
}

std::array<char*, 2> early_blocks;
void allocate_early(int /*argc*/, char** /*argv*/, char** /*environment*/) {
  for (char*& block : early_blocks) block = strdup("early");
}
__attribute__((section(".preinit_array"), used)) auto* const run_first = allocate_early;

std::array<std::atomic<unsigned char*>, 256> shelf;
std::atomic<size_t> steps;

// A block begins with its size, and ends with that size's low byte.
unsigned char* stamp(void* memory, size_t size) {
  require(memory != nullptr && malloc_usable_size(memory) >= size, "the block is large enough");
  auto* block = static_cast<unsigned char*>(memory);
  std::memcpy(block, &size, sizeof size);
  block[size - 1] = static_cast<unsigned char>(size);
  return block;
}

size_t read_stamp(const unsigned char* block) {
  size_t size = 0;
  std::memcpy(&size, block, sizeof size);
  require(block[size - 1] == static_cast<unsigned char>(size), "the block kept its contents");
  return size;
}

void step(std::minstd_rand& random) {
  const size_t size = 9 + random() % (size_t{16} << random() % (random() % 64 == 0 ? 17 : 9));
  std::atomic<unsigned char*>& place = shelf[random() % shelf.size()];
  void* block = place.exchange(nullptr);
  errno = EDOM;
  if (block != nullptr) {
    const size_t old_size = read_stamp(static_cast<unsigned char*>(block));
    block = std::realloc(block, size);
    if (size >= old_size) read_stamp(static_cast<unsigned char*>(block));
    if (random() % 2 == 0) return std::free(block);
  } else if (random() % 2 == 0) {
    block = std::calloc(1, size);
    require(static_cast<char*>(block)[size / 2] == 0, "calloc gives zeroes");
  } else {
    const size_t alignment = size_t{8} << random() % 12;
    block = memalign(alignment, size);
    require(reinterpret_cast<uintptr_t>(block) % alignment == 0, "the block is aligned");
  }
  std::free(place.exchange(stamp(block, size)));
  require(errno == EDOM, "errno is unchanged");
}

// Whichever mode is on.
void walk_heap() {
  require(symalloc_check_heap() == 0 || symalloc_profile_write("/dev/null") == 0, "a mode is on");
}

// Held at exit, when a static program withdraws its unwind tables and may no longer throw.
std::mutex right_to_throw;

void throw_and_catch() {
  const std::unique_lock lock(right_to_throw, std::try_to_lock);
  if (!lock) return;
  try {
    throw std::runtime_error("the unwinder is in use, and allocates");
  } catch (const std::runtime_error&) {
    ++steps;
  }
}

void fork_and_work(std::minstd_rand& random) {
  const pid_t child = fork();
  if (child == 0) {
    for (int i = 0; i < 300; ++i) step(random);
    walk_heap();
    _exit(0);
  }
  int status = 0;
  require(waitpid(child, &status, 0) == child && status == 0, "the child succeeds");
}

}  // namespace

int main() {
  early_blocks[0] = static_cast<char*>(std::realloc(early_blocks[0], 100));
  for (char* block : early_blocks) {
    require(std::strcmp(block, "early") == 0 && malloc_usable_size(block) > 5, "it is intact");
    std::free(block);
  }
  for (unsigned seed = 1; seed <= 2; ++seed) {
    std::thread([seed] {
      for (std::minstd_rand random(seed);; step(random)) {
        if (++steps % 1024 == 0) throw_and_catch();
        if (steps % 8192 == 0) walk_heap();
      }
    }).detach();
  }
  std::minstd_rand random(3);
  for (int forks = 0; forks < 10 || steps < 50'000; ++forks) fork_and_work(random);
  right_to_throw.lock();
  std::puts("done");
}
