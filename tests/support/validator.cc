#include "tests/support/validator.h"

#include <map>
#include <unordered_set>
#include <utility>

#include "src/private/entry/control.h"
#include "src/private/pages/validator.h"
#include "src/private/process/state.h"
#include "src/private/thread/validator.h"
#include "tests/support/free_runs.h"
#include "tests/support/fresh_process.h"

namespace symalloc::test {
namespace {

// Thrown from wherever it is found.
struct Broken {
  const char* invariant;
};

void ensure(bool holds, const char* otherwise) {
  if (!holds) throw Broken{otherwise};
}

void ensure_no(const char* damage) { ensure(damage == nullptr, damage); }

template <typename Check>
const char* first_broken(Check check) {
  try {
    check();
    return nullptr;
  } catch (const Broken& broken) {
    return broken.invariant;
  }
}

// Calls visit(region, address) for each page of the pool that is in use, lowest first.
template <typename Visit>
void check_pool(CentralPool& pool, size_t alone_bytes, Visit visit) {
  size_t mapped = 0;
  size_t used = 0;
  size_t cached = 0;
  for (Region& region : pool.page_map().regions()) {
    const PageBits& free = region.free_pages().bits();
    for (size_t chunk = 0; chunk < kRegionChunks; ++chunk) {
      const PageRange pages = PageRange::of_chunk(chunk);
      const Backing backing = region.backing(chunk).get();
      if (backing == Backing::kUnmapped || backing == Backing::kLost) {
        ensure(free.count(pages) + region.dirty().count(pages) == 0,
               "an unmapped page has a bit set");
        continue;
      }
      mapped += kChunkSize;
      for (size_t page = pages.begin; page < pages.end; ++page) {
        const uintptr_t address = region.run_of({page, page + 1}).start;
        const bool is_dirty = region.dirty().is_set(page);
        const bool is_free = free.is_set(page);
        if (is_free) {
          ensure_no(validate_unlabelled(region, {address, kPageSize}));
          cached += is_dirty ? kPageSize : 0;
        } else {
          ensure(is_dirty, "a page is neither free nor committed");
          used += kPageSize;
          visit(region, address);
        }
      }
    }
    ensure(finds_every_run(region.free_pages(), kRegionSize / kPageSize), "hints hide a free run");
  }
  ensure(pool.committed_bytes() == used + alone_bytes + pool.cached_bytes(),
         "the bytes in use are miscounted");
  ensure(pool.cached_bytes() == cached, "the cached bytes are miscounted");
  // More, if the kernel refused to unmap something.
  ensure(pool.address_space().mapped_bytes() >= mapped + alone_bytes,
         "the mapped bytes are miscounted");
  const size_t lag =
      pool.budget().has_many_threads() ? pool.committed_bytes() / tuning::kCommittedPerOwnLag : 0;
  ensure(pool.peak_bytes() + lag >= pool.used_bytes(), "the peak is too low");
}

Region& region_of(uintptr_t address) {
  Region* region = process::state.pool.page_map().region_of(address);
  ensure(region != nullptr, "a block has no region");
  return *region;
}

const Shard& shard_of(uint32_t tag) {
  const ShardId id = shard_of_tag(tag);
  ensure(id != 0 && id <= process::state.caches.count(), "a tag names no shard");
  return process::state.caches.at(id)->shard().contents();
}

// Reads the extents of all arenas from the labels alone, given their pages in order.
class ArenaCheck {
 public:
  bool is_inside_extent() const { return is_open_; }

  void add_page(Region& region, uintptr_t page) {
    const uint32_t tag = region.tag(page).get();
    const Edge start = Edge::start_in(region.detail(page).get());
    const Edge end = Edge::end_in(region.detail(page).get());
    const bool follows = page == next_page_ && page != region.range().start;
    next_page_ = page + kPageSize;
    ensure(!is_open_ || follows, "an extent has free pages");
    if (is_open_ && last_.end > next_page_) {
      counts_[last_.shard].held += kPageSize;
      return ensure_no(validate_unlabelled(region, {page, kPageSize}));
    }
    const ShardId shard = shard_of(tag).id();
    counts_[shard].held += kPageSize;
    bool has_end = is_open_;
    if (is_open_) close(end, page, shard);
    const bool has_start = start.extent_bytes() != 0;
    ensure(block_size(class_of_tag(tag)) == (start.is_gap() ? 0 : start.extent_bytes()),
           "a tag disagrees with the extent that starts in its page");
    if (has_start) open(start, page, shard, has_end || follows);
    if (has_start && last_.end == next_page_) {
      close(end, page, shard);
      has_end = true;
    }
    ensure(has_end || (has_start && end.extent_bytes() == 0), "a page has a stray label");
  }

  void finish() const { ensure(!is_open_, "an extent has free pages"); }

  void compare(const Shard& shard) {
    const Counts counted = counts_[shard.id()];
    const Arena& arena = shard.arena();
    ensure(counted.held == arena.held_bytes() && counted.blocks == arena.block_bytes() &&
               counted.spare == arena.spare_bytes(),
           "an arena's counters disagree with its pages");
  }

 private:
  struct Extent {
    uintptr_t start = 0;
    uintptr_t end = 0;
    bool is_gap = false;
    ShardId shard = 0;
  };
  struct Counts {
    size_t held = 0;
    size_t blocks = 0;
    size_t spare = 0;
  };

  void open(Edge edge, uintptr_t page, ShardId shard, bool has_neighbour) {
    const uintptr_t start = page + edge.offset_in_page();
    const Extent extent{start, start + edge.extent_bytes(), edge.is_gap(), shard};
    ensure(edge.extent_bytes() >= kPageSize, "an extent is shorter than a page");
    if (has_neighbour && shard == last_.shard) {
      ensure(last_.end <= start, "two extents overlap");
      ensure(last_.is_gap == extent.is_gap ? !extent.is_gap : last_.end == start,
             "a gap has not merged with the free room beside it");
    }
    if (extent.is_gap) {
      counts_[shard].spare += align_down(extent.end, kPageSize) - align_up(start, kPageSize);
    } else {
      counts_[shard].blocks += edge.extent_bytes();
    }
    last_ = extent;
    is_open_ = true;
  }

  void close(Edge edge, uintptr_t page, ShardId shard) {
    ensure(page + edge.offset_in_page() + kGranule == last_.end &&
               edge.extent_bytes() == last_.end - last_.start && edge.is_gap() == last_.is_gap &&
               shard == last_.shard,
           "the ends of an extent disagree");
    is_open_ = false;
  }

  std::map<ShardId, Counts> counts_;
  Extent last_;
  bool is_open_ = false;  // The last extent's end is still to come.
  uintptr_t next_page_ = 0;
};

class HeapCheck {
 public:
  void run(const std::vector<Block>& live) {
    stop_helper();
    for (const Block& block : live) {
      if (block) add_live(block);
    }
    check_pool(process::state.pool, alone_bytes_,
               [this](Region& region, uintptr_t page) { add_page(region, page); });
    arenas_.finish();
    ensure(large_blocks_.empty(), "a live block lies on free pages");
    process::state.caches.for_each([this](process::RegisteredCache& cache) { add_cache(cache); });
    ensure(unlabelled_bytes_ == caches_bytes_ + process::state.caches.own_bytes(),
           "pages are in use for nothing");
  }

 private:
  void add_live(const Block& block) {
    block.check();
    const uintptr_t address = address_of(block.get());
    const LargeBlock large = LargeBlock::at(region_of(address), address);
    if (!large.run) return add_tagged(block.get());
    ensure(placed_.insert(address).second, "a block is in two places");
    if (large.alone) {
      alone_bytes_ += large.run.bytes;
    } else {
      large_blocks_.insert(large.run.start);
    }
  }

  void add_tagged(void* block) {
    const uintptr_t address = address_of(block);
    ensure(placed_.insert(address).second, "a block is in two places");
    const uint32_t tag = region_of(address).tag(address).get();
    ensure_no(ShardValidator::validate_taken(shard_of(tag), region_of(address), block,
                                             class_of_tag(tag)));
  }

  void add_page(Region& region, uintptr_t page) {
    if (page - current_.start < current_.bytes) return;
    const uint32_t tag = region.tag(page).get();
    if (arenas_.is_inside_extent() || (tag != 0 && !is_small(class_of_tag(tag)))) {
      arenas_.add_page(region, page);
    } else if (tag != 0) {
      add_slab_page(region, page);
    } else if (region.detail(page).get() != 0) {
      add_large(region, page);
    } else {
      unlabelled_bytes_ += kPageSize;
    }
  }

  void add_large(Region& region, uintptr_t page) {
    ensure(large_blocks_.erase(page) == 1, "a large block is labelled but not live");
    current_ = LargeBlock::starting_in(region, page).run;
    ensure(region.free_pages().bits().all_clear(region.pages_of(current_)),
           "a large block has free pages");
    ensure_no(validate_unlabelled(region, {page + kPageSize, current_.bytes - kPageSize}));
  }

  // Page by page, as anything may lie in the pages that a slab has given up.
  void add_slab_page(Region& region, uintptr_t page) {
    const uint32_t tag = region.tag(page).get();
    const Slab& slab = Slab::of_detail(region.detail(page).get());
    ensure(page - slab.run().start < slab.run().bytes && slab.holds_page(slab.page_of(page)),
           "a page is labelled for a slab that does not hold it");
    Shard::ClassUsage& usage = usage_[tag & ~(kDrainingTag | kHostTag)];
    usage.slab_bytes += kPageSize;
    if (!slabs_.insert(&slab).second) return;
    ensure_no(ShardValidator::validate_slab(shard_of(tag), slab));
    ensure(!slab.is_empty(), "an empty slab has not gone back");
    usage.blocks_out += slab.blocks_out();
  }

  void add_cache(process::RegisteredCache& cache) {
    ensure_no(validate_cache(cache));
    const Shard& shard = cache.shard().contents();
    caches_bytes_ += sizeof(process::RegisteredCache) + shard.descriptor_bytes();
    arenas_.compare(shard);
    for (SizeClass size_class = 1; size_class < kSizeClassCount; ++size_class) {
      const BlockStack& stack = cache.stack(size_class);
      for (void* block : stack.blocks()) add_tagged(block);
      if (stack.capacity() != 0) add_tagged(stack.array().data());
      if (!is_small(size_class)) continue;
      const Shard::ClassUsage counted = usage_[make_tag(shard.id(), size_class)];
      const Shard::ClassUsage claimed = shard.usage(size_class);
      ensure(counted.slab_bytes == claimed.slab_bytes && counted.blocks_out == claimed.blocks_out,
             "a shard's counters disagree with its slabs");
    }
  }

  ArenaCheck arenas_;
  std::unordered_set<const Slab*> slabs_;
  std::unordered_set<uintptr_t> placed_;
  std::unordered_set<uintptr_t> large_blocks_;   // Live, and not yet met in the pool.
  std::map<uint32_t, Shard::ClassUsage> usage_;  // By tag.
  size_t alone_bytes_ = 0;
  size_t unlabelled_bytes_ = 0;
  size_t caches_bytes_ = 0;  // The pages that the thread caches account for without labels.
  Run current_;              // The large block whose pages are being visited.
};

}  // namespace

const char* validate_pool(CentralPool& pool, size_t alone_bytes) {
  return first_broken([&] { check_pool(pool, alone_bytes, [](Region&, uintptr_t) {}); });
}

const char* validate_heap(const std::vector<Block>& live) {
  return first_broken([&] { HeapCheck().run(live); });
}

const char* validate_empty_heap() {
  return first_broken([] {
    HeapCheck().run({});
    entry::release_all();
    HeapCheck().run({});
    const CentralPool& pool = process::state.pool;
    const size_t caches = process::state.caches.count();
    const size_t own_bytes = process::state.caches.own_bytes();
    ensure(pool.used_bytes() == caches * sizeof(process::RegisteredCache) + own_bytes,
           "blocks have leaked");
    // A kernel page may be partly theirs, at either end of each.
    ensure(
        pool.cached_bytes() <= 2 * (caches + own_bytes / kPageSize) * (os::page_size() - kPageSize),
        "a trim has left pages cached");
  });
}

}  // namespace symalloc::test
