// Damages the symmetric heap's records, and expects the level that should see it to do so. A job of
// one PE, whose heap calls work in a child.
#include <shmem.h>

#include <algorithm>
#include <array>
#include <csignal>
#include <cstddef>
#include <cstdlib>
#include <span>

#include "tests/support/levels.h"

namespace {

constexpr size_t kSize = 1'000'003;

// What malloc has lately returned to the watched call.
std::array<std::span<size_t>, 16> private_blocks;
thread_local bool is_watching = false;

// Allocates a block of kSize, and makes its record say `size`.
void* allocate_and_misrecord(size_t size) {
  is_watching = true;
  void* const block = shmem_malloc(kSize);
  is_watching = false;
  for (const std::span<size_t> words : private_blocks) std::ranges::replace(words, kSize, size);
  return block;
}

TEST(Assertions, CatchABlockThatIsLargerThanAllThatIsLive) {
  symalloc::test::expect_abort_from_level(
      1, "src/symmetric/heap/range_allocator.cc:[0-9]+: assertion failed: [^\n]+",
      [] { shmem_free(allocate_and_misrecord(kSize + 1)); });
}

TEST(Validator, FindsARecordThatDisagreesWithTheCount) {
  symalloc::test::expect_abort_from_level(
      2, "src/symmetric/heap/heap.cc:[0-9]+: validation failed: the live bytes are miscounted", [] {
        allocate_and_misrecord(kSize - 1);
        shmem_free(shmem_malloc(8));
      });
}

}  // namespace

extern "C" void* __libc_malloc(size_t size);

extern "C" void* malloc(size_t size) noexcept {
  static size_t count = 0;
  void* const block = __libc_malloc(size);
  if (is_watching && count < private_blocks.size()) {
    private_blocks[count++] = {static_cast<size_t*>(block), size / sizeof(size_t)};
  }
  return block;
}

extern "C" void __libc_free(void* block);

// The watched call frees nothing for good, so that all of those blocks can be written afterwards.
extern "C" void free(void* block) noexcept {
  if (!is_watching) __libc_free(block);
}

int main(int argc, char** argv) {
  testing::InitGoogleTest(&argc, argv);
  shmem_init();
  std::signal(SIGABRT, SIG_DFL);  // MPI's handler would add a backtrace to the one line.
  const int status = RUN_ALL_TESTS();
  shmem_finalize();
  return status;
}
