#pragma once

#include <cstddef>
#include <cstdint>

#include "src/base/bits.h"
#include "src/base/relaxed.h"

namespace symalloc {

// Decides how much free memory the pool may keep.
//
// The budget starts small, so one burst is given back as it is freed. It grows by what the program
// faults in again soon after we released it, and shrinks by what then lies unused for a whole
// release delay. Threads update it without agreement: a lost update only blurs the estimate.
class CacheBudget {
 public:
  static constexpr size_t kBase = 8 * kMiB;

  // A process that goes idle makes no calls. Unless a helper thread watches, the budget therefore
  // stays within this plus the bytes in use. glibc, too, recycles blocks up to this size.
  static constexpr size_t kUnwatched = 32 * kMiB;

  uint64_t delay_ms() const { return delay_ms_.get(); }
  void set_delay_ms(uint64_t delay);
  void set_watched(bool watched) { watched_.set(watched); }

  size_t allowed(size_t used) const;
  // More is allowed in pieces smaller than a chunk. To release one splits a huge page, and to get
  // it back then takes a fault for every small page.
  size_t fragments_allowed(size_t used) const { return delay_ms() == 0 ? 0 : 2 * kBase + used; }
  bool needs_watching() const { return kBase + earned_.get() > kUnwatched; }

  void note_cached(size_t cached) {
    least_cached_.lower_to(cached);
    most_cached_.raise_to(cached);
  }
  void note_released(size_t bytes, uint64_t now_ms);
  void note_faulted(size_t bytes, uint64_t now_ms);
  void reset();

  // True for one caller in each release delay, who then calls end_period().
  bool is_period_over(uint64_t now_ms);
  // Returns how many cached bytes nobody needed during the period.
  size_t end_period(size_t cached);

 private:
  Relaxed<uint64_t> delay_ms_;
  Relaxed<bool> watched_;
  alignas(kCacheLine) Relaxed<size_t> earned_;  // The two above are read far more than written.
  Relaxed<size_t> lately_released_;
  Relaxed<uint64_t> last_release_ms_;
  Relaxed<uint64_t> period_start_ms_;
  Relaxed<size_t> least_cached_;
  Relaxed<size_t> most_cached_;
};

}  // namespace symalloc
