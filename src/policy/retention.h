#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>

#include "src/base/bits.h"
#include "src/base/relaxed.h"
#include "src/policy/tuning.h"

namespace symalloc {

// How many free pages a heap keeps, and for how long.
//
// The amount starts small, so one burst is given back as it is freed. It grows with what the
// program faults in again soon after we released it, and shrinks by what then lies unused for a
// whole release delay. Threads update it without agreement: a lost update only blurs the estimate.
class Retention {
 public:
  uint64_t delay_ms() const { return delay_ms_.get(); }
  void set_delay_ms(uint64_t delay);
  // How long a thread that releases in the background may sleep.
  uint64_t sleep_ms() const {
    return std::clamp(delay_ms() / 4, tuning::kShortestSleepMs, tuning::kLongestSleepMs);
  }
  // Whether a helper thread will release what the program leaves when it goes idle.
  bool is_watched() const { return watched_.get(); }
  void set_watched(bool watched) { watched_.set(watched); }

  Relaxed<size_t> hard_limit;  // What the heap cannot grow past. 0 is none.

  // The most that it may keep beside so many bytes in use, whatever the next three say.
  size_t cap(size_t used) const;
  size_t wanted() const { return tuning::kBaseCache + earned_.get(); }
  // What it must have before it releases down to that.
  size_t wanted_with_slack(size_t used) const { return wanted() + used / tuning::kUsedPerRelease; }
  // More is kept in pieces smaller than a huge page. Each costs a call to release, and may split
  // one.
  static size_t wanted_in_fragments(size_t used) {
    return std::max(2 * tuning::kBaseCache, used * tuning::kFragmentsPerUsed);
  }
  // What may add to a peak, of the cached pages that did not fit a request.
  static size_t wanted_in_misfits(size_t used, size_t request);
  bool has_earned() const { return earned_.get() != 0; }

  void note_level(size_t cached) {
    least_cached_.lower_to(cached);
    most_cached_.raise_to(cached);
  }
  void note_freed(uint64_t now_ms) { last_free_ms_.raise_to(now_ms); }
  void note_released(size_t bytes, uint64_t now_ms);
  void note_faulted(size_t bytes, uint64_t now_ms);
  void reset();

  bool is_period_over(uint64_t now_ms) const;
  // How many cached bytes nobody has needed for a release delay. Tells one caller in each delay.
  size_t end_period(size_t cached, uint64_t now_ms);

  // Reads the system's limits, now and then. Returns whether the cgroup is close to its own.
  bool is_short_of_memory(size_t upcoming_bytes, uint64_t now_ms);

 protected:
  size_t lowest_limit() const;
  size_t mapping_limit() const { return mapping_limit_.get(); }
  size_t regretted(uint64_t now_ms) const;

 private:
  Relaxed<uint64_t> delay_ms_;
  Relaxed<bool> watched_;
  Relaxed<size_t> mapping_limit_;  // For these two as well, 0 is none.
  Relaxed<size_t> cgroup_limit_;
  alignas(kCacheLine) Relaxed<size_t> earned_;  // Those above are read far more than written.
  Relaxed<size_t> lately_released_;
  Relaxed<uint64_t> last_release_ms_;
  Relaxed<uint64_t> last_free_ms_;
  Relaxed<uint64_t> period_start_ms_;
  Relaxed<size_t> least_cached_;
  Relaxed<size_t> most_cached_;
  Relaxed<size_t> faulted_since_reading_;
  Relaxed<uint64_t> next_reading_ms_;
};

}  // namespace symalloc
