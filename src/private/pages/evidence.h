#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

#include "src/base/relaxed.h"
#include "src/policy/huge_pages.h"
#include "src/private/pages/page_map.h"
#include "src/private/pages/units.h"
#include "src/private/tuning.h"

namespace symalloc {

// What pages are wanted for.
enum class Contents : uint8_t {
  kAny,
  kZero,
  kSmallBlocks,  // Several start in every page, so none stays unwritten.
};

// Decides which new chunks lie on huge pages, from whether the program filled its earlier ones.
//
// A huge page is a bet, as one write makes all of it resident. Some chunks are samples, and the
// kernel tells which of their pages were written. Dense samples earn a stake: so many bytes of
// blocks may go on huge pages before the next sample is judged. Any chunk on small pages can be a
// sample. One on a huge page is made into one by punching a few holes in it.
//
// Threads race on this freely, at the price of a wrong guess.
class Evidence {
 public:
  // Judges the samples unless the stake covers so many bytes.
  size_t stake(size_t needed, const PageMap& map);
  // For a run of blocks that has so many bytes which the program has yet to fault in.
  void note_handed_out(Run run, size_t clean_bytes);
  // The pages that alignment skips are as resident in a huge page as those that it does not.
  void note_aligned(size_t bytes, size_t alignment);

  // Advises a new mapping that only the caller knows of, for a request that ends `needed` bytes
  // into it. Returns the part that is on huge pages.
  Run advise(Run mapping, size_t needed, Contents contents);
  // What that would return now.
  Run huge_part_of(Run mapping, size_t needed, Contents contents) const;

  // Whether a chunk that was released may go on a huge page again, after so many bytes of the same
  // run. If not, it is a sample.
  bool stakes_again(uintptr_t chunk, size_t before, Contents contents, const PageMap& map);

  // A sample tells nothing once it has been released.
  void judge_before_release(Run run, const PageMap& map);
  // A program that maps the same bytes again and again has not proven any more of them.
  void note_still_mapped(size_t bytes) {
    proven_bytes_.lower_to(bytes);
    unjudged_bytes_.lower_to(bytes);
  }

  // Whether the program was last seen to leave most of its blocks unwritten.
  bool is_sparse() const { return is_sparse_.get(); }
  // The same, though it had begun to write them.
  bool is_barely_written() const { return is_sparse() && is_begun_.get(); }
  // Whether it began to write a very large block, and left most of that unwritten.
  bool has_lost_inside() const { return has_lost_inside_.get(); }

 private:
  struct Count {
    size_t handed_out = 0;
    size_t written = 0;
  };
  static constexpr uintptr_t kHasHoles = 1;  // Added to a sample's address.

  void add_sample(uintptr_t sample) { samples_[next_sample_.add(1) % samples_.size()].set(sample); }
  void forget_samples();
  bool judge(const PageMap& map);
  void note_sparse(bool is_begun);
  void note_dense(size_t bytes, const PageMap& map);
  void count(uintptr_t sample, const PageMap& map, Count& pages) const;

  Relaxed<bool> is_sparse_;
  Relaxed<bool> is_begun_;
  alignas(kCacheLine) Relaxed<size_t> stake_;  // The flags above are read far more than written.
  Relaxed<size_t> unjudged_bytes_;             // Mapped since the last verdict.
  Relaxed<size_t> proven_bytes_;               // Mapped since the last sparse one.
  Relaxed<bool> wants_sample_;
  Relaxed<bool> samples_are_ends_;  // Of a block whose inside is on huge pages.
  Relaxed<bool> has_lost_inside_;
  Relaxed<bool> has_skipped_pages_;  // Since the last verdict, and enough to change one.
  // The last run handed out, and to whom. Another thread may not have had the time to write it.
  Relaxed<uintptr_t> newest_start_;
  Relaxed<size_t> newest_bytes_;
  Relaxed<const void*> newest_thread_;
  Relaxed<size_t> next_sample_;
  std::array<Relaxed<uintptr_t>, tuning::kSamples> samples_{};
};

}  // namespace symalloc
