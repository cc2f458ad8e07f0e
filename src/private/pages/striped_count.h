#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <cstdlib>

#include "src/base/bits.h"
#include "src/base/relaxed.h"

namespace symalloc {

// A count that many threads change without all writing one cache line. Each adds to a stripe, which
// joins the total when it has reached a batch. All zero, there are no batches and it is one word.
class StripedCount {
 public:
  static constexpr size_t kStripes = 64;

  // Off by at most a batch for each stripe. The first two return the same, after the change.
  size_t add(size_t amount) { return change(static_cast<ptrdiff_t>(amount)); }
  size_t subtract(size_t amount) { return change(-static_cast<ptrdiff_t>(amount)); }
  size_t get() const { return at_least_zero(total_.get()); }

  // While nobody changes it.
  size_t exactly() const {
    ptrdiff_t sum = total_.get();
    for (size_t stripe = 0; stripe < kStripes && batch() != 0; ++stripe)
      sum += stripes_[stripe].unsummed.load();
    return at_least_zero(sum);
  }

  size_t batch() const { return batch_.load(); }
  void set_batch(size_t batch) {
    if (batch_.exchange(batch) > batch) catch_up();
  }
  void catch_up() {
    for (Stripe& stripe : stripes_) {
      if (stripe.unsummed.load() != 0) total_.add(stripe.unsummed.exchange(0));
    }
  }

 private:
  struct alignas(kCacheLine) Stripe {
    std::atomic<ptrdiff_t> unsummed = 0;
  };

  static size_t at_least_zero(ptrdiff_t count) {
    return static_cast<size_t>(std::max<ptrdiff_t>(count, 0));
  }

  size_t change(ptrdiff_t amount) {
    if (batch() != 0) {
      // Fibonacci hashing spreads addresses that are evenly spaced, as threads' stacks are.
      const uint64_t hash = address_of(__builtin_thread_pointer()) / 4096 * 0x9e3779b97f4a7c15;
      std::atomic<ptrdiff_t>& unsummed = stripes_[hash / (UINT64_MAX / kStripes + 1)].unsummed;
      const auto held = static_cast<size_t>(std::abs(unsummed.fetch_add(amount) + amount));
      if (held <= batch()) return get();
      amount = unsummed.exchange(0);
    }
    return at_least_zero(total_.add(amount));
  }

  alignas(kCacheLine) Relaxed<ptrdiff_t> total_;
  // Sequentially consistent, like the stripes: either set_batch() finds what a thread has added, or
  // that thread finds the smaller batch.
  alignas(kCacheLine) std::atomic<size_t> batch_ = 0;
  std::array<Stripe, kStripes> stripes_{};
};

}  // namespace symalloc
