// Blocks whose contents are checked, and a random workload of them. Every check here aborts, so
// that it works in any thread or child, and none takes a lock.
#pragma once

#include <array>
#include <atomic>
#include <csignal>
#include <cstddef>
#include <cstdint>
#include <random>
#include <vector>

namespace symalloc::test {

#ifdef __SANITIZE_THREAD__
inline constexpr bool kHasThreadSanitizer = true;
#else
inline constexpr bool kHasThreadSanitizer = false;
#endif

void require(bool condition, const char* failure, const void* where = nullptr);

// The result of an allocation that must succeed.
template <typename Result>
Result granted(Result result) {
  require(static_cast<bool>(result), "out of memory");
  return result;
}

// Nonzero while a Block's call is inside the allocator. For this thread's signal handlers.
extern constinit thread_local volatile sig_atomic_t inside_allocator;

// A block of the process's heap, marked up to its usable size with bytes that no other has. Each
// call checks the marks, the size, the alignment and errno. One word, so threads can swap it.
class Block {
 public:
  // Null if there is no memory.
  static Block allocate(size_t size, size_t alignment = 1);
  static Block allocate_zeroed(size_t size);
  // False if there is no memory, which leaves it as it was.
  bool reallocate(size_t size, size_t alignment = 1);
  // Leaves it null, which it may be already.
  void free();
  void check() const;
  // What the statistics count: its usable size, and what a large one is staggered by.
  size_t counted_size() const;
  bool is_in_host() const;
  bool is_lodger() const;
  // Makes every page resident, as the marks alone look like a block that is barely used.
  void touch() const;

  void* get() const;
  explicit operator bool() const { return get() != nullptr; }

 private:
  static Block adopt(void* memory, size_t size, size_t alignment);
  void check_marks(size_t marked_size, size_t below) const;
  uint32_t tag() const;

  uint64_t word_ = 0;  // The address, and above it the seed of the marks.
};

std::vector<Block> allocate_blocks(size_t count, size_t size);
void free_all(std::vector<Block>& blocks);

// Where threads leave blocks for each other.
class Exchange {
 public:
  Block swap(size_t slot, Block block) { return slots_[slot % slots_.size()].exchange(block); }
  std::vector<Block> take_all();

 private:
  std::array<std::atomic<Block>, 4096> slots_{};
};

enum class Trims : bool { kNever, kNowAndThen };

// One thread's seeded mix of calls: mostly small blocks, in bursts and singly, but every kind of
// block and of realloc. Memory must not run out.
class Churn {
 public:
  Churn(uint64_t seed, Exchange& exchange, Trims trims = Trims::kNowAndThen)
      : random_(seed), exchange_(exchange), trims_(trims) {}
  Churn(const Churn&) = delete;
  Churn& operator=(const Churn&) = delete;
  // Frees half of its blocks, and leaves the rest to outlive it.
  ~Churn();

  void run(size_t steps);
  size_t lodgers() const { return lodgers_; }  // How many it is known to have had.

 private:
  size_t below(size_t bound) { return random_() % bound; }
  size_t any_size();
  size_t any_alignment();
  void step();
  void burst();
  void thin_out();
  void maintain();

  std::mt19937_64 random_;
  Exchange& exchange_;
  Trims trims_;
  size_t lodgers_ = 0;
  std::array<Block, 1024> blocks_{};
};

}  // namespace symalloc::test
