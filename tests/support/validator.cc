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

bool is_set(const PageBits& bits, size_t page) { return bits.all_set({page, page + 1}); }

// Calls visit(region, address) for each page of the pool that is in use, lowest first.
template <typename Visit>
void check_pool(CentralPool& pool, size_t alone_bytes, Visit visit) {
  size_t mapped = 0;
  size_t used = 0;
  size_t cached = 0;
  for (Region* region = pool.page_map().regions().oldest(); region != nullptr;
       region = RegionList::newer(*region)) {
    const PageBits& free = region->free_pages().bits();
    for (size_t chunk = 0; chunk < kRegionChunks; ++chunk) {
      const PageRange pages = PageRange::of_chunk(chunk);
      if (region->backing(chunk).get() == Backing::kUnmapped) {
        ensure(free.count(pages) + region->dirty().count(pages) + region->kept().count(pages) == 0,
               "an unmapped page has a bit set");
        continue;
      }
      mapped += kChunkSize;
      for (size_t page = pages.begin; page < pages.end; ++page) {
        const uintptr_t address = region->run_of({page, page + 1}).start;
        const bool is_dirty = is_set(region->dirty(), page);
        const bool is_free = is_set(free, page);
        ensure(!is_set(region->kept(), page) || (is_free && is_dirty), "a kept page is not cached");
        if (is_free) {
          ensure_no(validate_unlabelled(*region, {address, kPageSize}));
          cached += is_dirty ? kPageSize : 0;
        } else {
          ensure(is_dirty, "a page is neither free nor committed");
          used += kPageSize;
          visit(*region, address);
        }
      }
    }
    ensure(finds_every_run(region->free_pages(), kRegionSize / kPageSize), "hints hide a free run");
  }
  ensure(pool.committed_bytes() == used + alone_bytes + pool.cached_bytes(),
         "the bytes in use are miscounted");
  // The rest of the cache is spare mappings.
  ensure(pool.cached_bytes() >= cached && is_aligned(pool.cached_bytes() - cached, kChunkSize),
         "the cached bytes are miscounted");
  // More, if the kernel refused to unmap something.
  ensure(pool.address_space().mapped_bytes() >= mapped + alone_bytes + pool.cached_bytes() - cached,
         "the mapped bytes are miscounted");
  ensure(pool.peak_bytes() >= pool.committed_bytes() - pool.cached_bytes(), "the peak is too low");
}

Region& region_of(uintptr_t address) {
  Region* region = process::state.pool.page_map().region_of(address);
  ensure(region != nullptr, "a block has no region");
  return *region;
}

const SlabHeap& heap_of(uint32_t tag) {
  const HeapId id = heap_of_tag(tag);
  ensure(id != 0 && id <= process::state.caches.count(), "a tag names no heap");
  return process::state.caches.at(id)->heap();
}

class HeapCheck {
 public:
  void run(const std::vector<Block>& live) {
    stop_helper();
    for (const Block& block : live) {
      if (block) add_live(block);
    }
    check_pool(process::state.pool, alone_bytes_,
               [this](Region& region, uintptr_t page) { add_page(region, page); });
    ensure(large_blocks_.empty(), "a live block lies on free pages");
    process::state.caches.for_each([this](process::RegisteredCache& cache) { add_cache(cache); });
    ensure(unlabelled_bytes_ == caches_bytes_, "pages are in use for nothing");
  }

 private:
  void add_live(const Block& block) {
    block.check();
    const uintptr_t address = address_of(block.get());
    const LargeBlock large = LargeBlock::at(region_of(address), address);
    if (!large.run) return add_small(block.get());
    ensure(placed_.insert(address).second, "a block is in two places");
    if (large.alone) {
      alone_bytes_ += large.run.bytes;
    } else {
      large_blocks_.insert(address);
    }
  }

  void add_small(void* block) {
    const uintptr_t address = address_of(block);
    ensure(placed_.insert(address).second, "a block is in two places");
    const uint32_t tag = region_of(address).tag(address).get();
    ensure_no(CacheValidator::validate_taken(heap_of(tag), block, class_of_tag(tag)));
  }

  void add_page(Region& region, uintptr_t page) {
    if (page - current_.start < current_.bytes) return;
    if (region.tag(page).get() != 0) {
      add_slab(region, page);
    } else if (region.detail(page).get() != 0) {
      add_large(region, page);
    } else {
      unlabelled_bytes_ += kPageSize;
    }
  }

  void add_large(Region& region, uintptr_t page) {
    ensure(large_blocks_.erase(page) == 1, "a large block is labelled but not live");
    current_ = LargeBlock::at(region, page).run;
    ensure(region.free_pages().bits().all_clear(region.pages_of(current_)),
           "a large block has free pages");
    ensure_no(validate_unlabelled(region, {page + kPageSize, current_.bytes - kPageSize}));
  }

  void add_slab(Region& region, uintptr_t page) {
    const uint32_t tag = region.tag(page).get();
    const Slab& slab = Slab::of_detail(region.detail(page).get());
    current_ = slab.run();
    ensure(current_.start == page, "a page is labelled for a slab that lies elsewhere");
    ensure_no(CacheValidator::validate_slab(heap_of(tag), slab));
    usage_[tag].slab_bytes += current_.bytes;
    usage_[tag].blocks_out += slab.capacity() - slab.free_count();
  }

  void add_cache(process::RegisteredCache& cache) {
    ensure_no(validate_cache(cache));
    caches_bytes_ += cache.recent_runs.bytes();
    caches_bytes_ += sizeof(process::RegisteredCache) + cache.heap().descriptor_bytes();
    for (SizeClass size_class = 1; size_class < kSizeClassCount; ++size_class) {
      const SlabHeap::ClassUsage counted = usage_[make_tag(cache.heap().id(), size_class)];
      const SlabHeap::ClassUsage claimed = cache.heap().usage(size_class);
      ensure(counted.slab_bytes == claimed.slab_bytes && counted.blocks_out == claimed.blocks_out,
             "a heap's counters disagree with its slabs");
      for (void* block : cache.stack(size_class).blocks()) add_small(block);
    }
  }

  std::unordered_set<uintptr_t> placed_;
  std::unordered_set<uintptr_t> large_blocks_;      // Live, and not yet met in the pool.
  std::map<uint32_t, SlabHeap::ClassUsage> usage_;  // By tag.
  size_t alone_bytes_ = 0;
  size_t unlabelled_bytes_ = 0;
  size_t caches_bytes_ = 0;  // The pages that the thread caches account for without labels.
  Run current_;              // The slab or large block whose pages are being visited.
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
    ensure(pool.used_bytes() == caches * sizeof(process::RegisteredCache), "blocks have leaked");
    // A kernel page may be partly a thread cache's, at either end of it.
    ensure(pool.cached_bytes() <= 2 * caches * (os::page_size() - kPageSize),
           "a trim has left pages cached");
  });
}

}  // namespace symalloc::test
