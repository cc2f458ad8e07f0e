#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>

#include "src/base/relaxed.h"
#include "src/private/pages/units.h"

namespace symalloc {

// What a program has asked of malloc in glibc's terms, as it bears on this design. All zero, it has
// asked nothing.
class MallocParameters {
 public:
  void set_trim_threshold(size_t bytes) {
    trim_threshold_.set(std::min(bytes, kImpossibleSize));
    has_trim_threshold_.set(true);
  }
  void set_top_pad(size_t bytes) { top_pad_.set(std::min(bytes, kImpossibleSize)); }
  void set_mmap_threshold(size_t bytes) { mmap_threshold_.set(std::max<size_t>(bytes, 1)); }
  void set_mmap_max(size_t mappings) { forbids_mappings_.set(mappings == 0); }

  // The cached bytes that only a trim or a limit may release.
  size_t least_cached() const { return std::max(trim_threshold_.get(), top_pad_.get()); }
  size_t most_cached() const { return has_trim_threshold_.get() ? least_cached() : SIZE_MAX; }
  size_t top_pad() const { return top_pad_.get(); }

  bool forbids_mappings() const { return forbids_mappings_.get(); }
  // Whether glibc has been told to map such a block alone, and so gives it back as it is freed.
  bool wants_mapped(size_t bytes) const {
    return mmap_threshold_.get() != 0 && bytes >= mmap_threshold_.get() && !forbids_mappings();
  }
  // Whether it has been told not to.
  bool wants_pooled(size_t bytes) const {
    return forbids_mappings() || bytes < mmap_threshold_.get();
  }

 private:
  Relaxed<size_t> trim_threshold_;
  Relaxed<size_t> top_pad_;
  Relaxed<size_t> mmap_threshold_;  // 0 is none.
  Relaxed<bool> has_trim_threshold_;
  Relaxed<bool> forbids_mappings_;
};

}  // namespace symalloc
