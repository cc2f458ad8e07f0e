#include "src/private/pages/split_huge_pages.h"

#include "src/os/memory.h"

namespace symalloc {
namespace {

constexpr size_t kMostChangesInRegion = 32;

// Also takes the chunk before the first, and the one after the last.
bool is_huge(Region& region, size_t chunk) {
  return chunk < kRegionChunks && region.backing(chunk).get() == Backing::kTransparentHuge;
}

// Whether turning this chunk would cut its mapping in three, in a region that has enough of them.
bool would_cut_too_often(Region& region, size_t chunk) {
  const bool huge = is_huge(region, chunk);
  if (is_huge(region, chunk - 1) != huge || is_huge(region, chunk + 1) != huge) return false;
  size_t changes = 0;
  for (size_t i = 1; i < kRegionChunks; ++i)
    changes += is_huge(region, i - 1) != is_huge(region, i) ? 1 : 0;
  return changes >= kMostChangesInRegion;
}

}  // namespace

void split_huge_page(Region& region, size_t chunk) {
  if (!is_huge(region, chunk)) return;
  // Releases run downwards, so the last hole is usually just above.
  const size_t limit = would_cut_too_often(region, chunk) ? kRegionChunks : chunk + 1;
  size_t end = chunk;
  while (end < limit && region.backing(end).replace(Backing::kTransparentHuge, Backing::kSplitHuge))
    ++end;
  const Run run = region.run_of({chunk * kChunkPages, end * kChunkPages});
  os::advise_huge_pages(run.start, run.bytes, false);
}

void restore_huge_page(Region& region, size_t chunk) {
  Relaxed<Backing>& backing = region.backing(chunk);
  if (backing.get() == Backing::kSplitHuge && !would_cut_too_often(region, chunk) &&
      backing.replace(Backing::kSplitHuge, Backing::kTransparentHuge)) {
    os::advise_huge_pages(region.run_of(PageRange::of_chunk(chunk)).start, kChunkSize, true);
  }
}

}  // namespace symalloc
