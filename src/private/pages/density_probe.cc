#include "src/private/pages/density_probe.h"

#include <algorithm>

#include "src/os/memory.h"
#include "src/private/pages/pages.h"

namespace symalloc {
namespace {

// Below the first, a request is for a slab of small blocks. Above the second, a probe would cost
// too many faults, and a huge page is a smaller part of the block.
constexpr size_t kLeastRequest = 64 * kKiB;
constexpr size_t kMostRequest = 2 * kChunkSize;

constexpr size_t kFirstProbe = 64 * kMiB;

bool is_worth_probing(size_t request) {
  return request >= kLeastRequest && request <= kMostRequest;
}

}  // namespace

DensityProbe::Advice DensityProbe::advise(size_t request) {
  const Advice last = advice_.get();
  Advice next = Advice::kHugePages;
  if (last != Advice::kHugePages) {
    const uint64_t faults = os::page_faults() - faults_before_.get();
    const bool is_sparse = faults * kPageSize < bytes_.get() / 8;
    // Blocks that are not written at all may be filled later, and cost nothing until then.
    const bool is_written =
        last == Advice::kSmallPages || 2 * faults * request_.get() >= bytes_.get();
    if (is_sparse && is_written) next = Advice::kSmallPages;
    probed_at_.set(large_growth_.get());
  } else if (is_worth_probing(request) &&
             large_growth_.get() >= std::max(kFirstProbe, 8 * probed_at_.get())) {
    next = Advice::kProbe;
  }
  advice_.set(next);
  return next;
}

void DensityProbe::note_growth(size_t request, size_t bytes) {
  if (is_worth_probing(request)) large_growth_.increase(bytes);
  if (advice_.get() == Advice::kHugePages) return;
  request_.set(request);
  bytes_.set(bytes);
  faults_before_.set(os::page_faults());
}

}  // namespace symalloc
