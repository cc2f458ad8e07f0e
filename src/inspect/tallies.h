#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>

#include "src/base/bits.h"
#include "src/base/output.h"
#include "src/base/relaxed.h"
#include "src/inspect/site_table.h"
#include "src/policy/signpost.h"

namespace symalloc::inspect {

enum class Moment { kNow, kPeak };

// The samples of a heap profile, summed by site. Lock-free, and starts as zeroes.
//
// A new peak copies nothing. Each site saves what it had at the latest one just before it next
// changes. Threads that race there may put a sample on the wrong side of the peak.
class Tallies {
 public:
  size_t interval;  // Set once, before any other call.

  // 0 if there is no memory.
  SiteId add(Stack stack, size_t size) {
    const SiteId id = sites_.intern(stack, band_of(size));
    if (id == 0) return 0;
    Tally& tally = about_to_change(id);
    tally.all.add(size);
    tally.live.add(size);
    const size_t estimate = estimate_.add(weight_of(size));
    for (size_t peak = 0; estimate > (peak = peak_estimate_.get());) {
      if (peak_estimate_.replace(peak, estimate)) peaks_.add(1);
    }
    return id;
  }

  void remove(SiteId id, size_t size) {
    about_to_change(id).live.subtract(size);
    estimate_.subtract(weight_of(size));
  }

  Stack stack_of(SiteId id) const { return sites_.at(id)->stack(); }

  // In the text form that pprof calls heap_v2, up to the list of mappings.
  template <typename Follow>
  void write(Output& output, Moment moment, Follow follow) const {
    const auto live_in = [&](const Tally& tally) -> const Sum& {
      return moment == Moment::kPeak && tally.saved_peak.get() == peaks_.get() ? tally.at_peak
                                                                               : tally.live;
    };
    Sum live{};
    Sum all{};
    sites_.for_each(follow, [&](const Sites::Site& site) {
      live.add(live_in(site.note));
      all.add(site.note.all);
    });
    write_sums(output << "heap profile: ", live, all) << " heap_v2/" << interval << '\n';
    sites_.for_each(follow, [&](const Sites::Site& site) {
      write_sums(output, live_in(site.note), site.note.all);
      // google-pprof steps back into the call instruction for every frame but the first.
      for (const uintptr_t& frame : site.stack())
        output << ' ' << pointer_to(frame - (&frame == site.stack().data() ? 1 : 0));
      output << '\n';
    });
  }

  static constexpr uint64_t layout() { return layout_of<Tallies, Sites::Site>(); }

 private:
  struct Sum {
    Relaxed<size_t> blocks;
    Relaxed<size_t> bytes;

    void add(size_t size) {
      blocks.add(1);
      bytes.add(size);
    }
    void subtract(size_t size) {
      blocks.subtract(1);
      bytes.subtract(size);
    }
    void add(const Sum& other) {
      blocks.increase(other.blocks.get());
      bytes.increase(other.bytes.get());
    }
  };
  struct Tally {
    Sum live;
    Sum all;
    Sum at_peak;
    Relaxed<uint64_t> saved_peak;  // Which one that is.
  };
  using Sites = SiteTable<Tally, 14>;

  // pprof scales a line by its mean size, so the sizes in one must be alike: eight bands to each
  // doubling. Go's also rounds a line's count down, so a sample cannot have a line to itself.
  static uint16_t band_of(size_t size) {
    const size_t shift = subtract_or_zero(bit_width(size), 4);
    return static_cast<uint16_t>(8 * shift + (size >> shift));
  }

  // The bytes that a sample stands for: size / (1 - exp(-size / interval)), to within 4%.
  size_t weight_of(size_t size) const {
    if (size >= 4 * interval) return size;
    const size_t root = 1024 + 256 * size / interval;
    return interval * root * root >> 20;
  }

  Tally& about_to_change(SiteId id) {
    Tally& tally = sites_.at(id)->note;
    if (const uint64_t peak = peaks_.get(); tally.saved_peak.exchange(peak) != peak) {
      tally.at_peak.blocks.set(tally.live.blocks.get());
      tally.at_peak.bytes.set(tally.live.bytes.get());
    }
    return tally;
  }

  // A sum that is read as it changes may have bytes and no blocks, which pprof refuses.
  static Output& write_sums(Output& output, const Sum& live, const Sum& all) {
    const auto write_sum = [&](const Sum& sum) {
      const size_t blocks = sum.blocks.get();
      output << blocks << ": " << (blocks == 0 ? 0 : sum.bytes.get());
    };
    write_sum(live);
    output << " [";
    write_sum(all);
    return output << "] @";
  }

  Relaxed<size_t> estimate_;  // Of the live bytes.
  Relaxed<size_t> peak_estimate_;
  Relaxed<uint64_t> peaks_;
  Sites sites_;
};

}  // namespace symalloc::inspect
