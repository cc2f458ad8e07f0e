// The central pool: claims and their rollback, hints, growth, release and unmapping.
#include <array>
#include <cstdint>

#include "src/private/pages/central_pool.h"
#include "src/private/pages/free_pages.h"
#include "tests/model/checker.h"
#include "tests/model/kernel.h"
#include "tests/support/free_runs.h"

namespace symalloc::model {
namespace {

struct Bitmap {
  static constexpr size_t kChunks = 2;
  static constexpr PageRange kAll{0, kChunks* kChunkPages};

  // Two holders of a page, or a hand-over that orders nothing, would race on its contents.
  void use(PageRange range) {
    for (size_t page = range.begin; page < range.end; ++page) ++contents[page];
  }
  void borrow(size_t count) {
    const PageRange range = free.take(Pages(count), Pages(count));
    if (range.empty()) return;
    use(range);
    free.give(range);
  }
  void expect_free(size_t count) {
    expect(free.bits().count(kAll) == count, "pages were lost or made up");
    expect(test::finds_every_run(free, kAll.end), "hints hide a free run");
  }

  std::array<PageBits::Word, kAll.end / PageBits::kWordBits> words{};
  FreePages free{words.data(), kChunks};
  std::array<int, kAll.end> contents{};
};

// The free run spans two words, so a claim can succeed in the first and fail in the second.
const Scenario claims("claims", [] {
  auto& pages = make_shared_state<Bitmap>();
  pages.free.give({62, 66});
  const auto extend = [&] {
    if (!pages.free.take_exactly({64, 66})) return;
    pages.use({64, 66});
    pages.free.give({64, 66});
  };
  explore(3, {[&] { pages.borrow(4); }, [&] { pages.borrow(3); }, extend},
          [&] { pages.expect_free(4); });
});

// Neighbours are freed on both sides of a chunk's edge, while a search lowers the hints.
const Scenario coalescing("coalescing", [] {
  auto& pages = make_shared_state<Bitmap>();
  pages.free.give({0, 8});
  pages.free.take(Pages(8), Pages(8));
  explore(3,
          {[&] {
             pages.free.give({kChunkPages - 2, kChunkPages});
           },
           [&] {
             pages.free.give({kChunkPages, kChunkPages + 2});
           },
           [&] { pages.borrow(4); }},
          [&] { pages.expect_free(4); });
});

// Two searches lower the same hints, from measurements that a free makes stale.
const Scenario hints("hints", [] {
  auto& pages = make_shared_state<Bitmap>();
  pages.free.give({0, 8});
  pages.free.take(Pages(7), Pages(7));
  explore(2,
          {[&] { pages.borrow(5); }, [&] { pages.borrow(2); },
           [&] {
             pages.free.give({5, 7});
           }},
          [&] { pages.expect_free(3); });
});

struct BitmapWithTrees {
  decltype(Bitmap::words) words{};
  FreePages::MoreHints hints{};
  FreePages free{words.data(), Bitmap::kChunks, &hints};

  void borrow(size_t count, size_t alignment) {
    const PageRange range = free.take(Pages(count), Pages(count), Pages(alignment));
    if (!range.empty()) free.give(range);
  }
  void expect_fit(size_t count, size_t alignment) {
    expect(!free.take(Pages(count), Pages(count), Pages(alignment)).empty(),
           "hints hide a free run");
  }
};

// A run is freed while the first two searches for its alignment make their tree.
const Scenario alignment("alignment", [] {
  auto& pages = make_shared_state<BitmapWithTrees>();
  pages.free.give({1, 3});
  explore(2,
          {[&] {
             pages.free.give({4, 6});
           },
           [&] { pages.borrow(4, 2); }, [&] { pages.borrow(3, 2); }},
          [&] { pages.expect_fit(2, 2); });
});

// Both ends of a run that is longer than a chunk are freed, while a search lowers its hints.
const Scenario long_runs("long-runs", [] {
  auto& pages = make_shared_state<BitmapWithTrees>();
  pages.free.give({2, kChunkPages + 3});
  explore(2,
          {[&] {
             pages.free.give({0, 2});
           },
           [&] {
             pages.free.give({kChunkPages + 3, kChunkPages + 5});
           },
           [&] { pages.borrow(kChunkPages + 6, 1); }},
          [&] { pages.expect_fit(kChunkPages + 5, 1); });
});

// A limit ends the batches while two threads count.
const Scenario stripes("stripes", [] {
  auto& count = make_shared_state<StripedCount>();
  count.set_batch(4);
  explore(3, {[&] { count.add(3); }, [&] { count.add(2); }, [&] { count.set_batch(0); }},
          [&] { expect(count.get() == 5, "the bytes are miscounted"); });
});

// Its release delay is 0, so every give() is followed by a release.
struct Pool {
  Pool() { pool.address_space().set_huge_pages(HugePages::kNever); }

  static uint64_t& first_word(Run run) { return *pointer_to<uint64_t>(run.start); }
  Run take_written(size_t pages) {
    const Run run = pool.take(Pages(pages), kPageSize, Contents::kZero);
    expect(run && first_word(run) == 0, "a run is not zeroed");
    first_word(run) = 1;
    return run;
  }
  static void expect_intact(Run run) {
    expect(is_mapped(run.start) && is_mapped(run.end() - 1) && first_word(run) == 1,
           "a run in use was released");
  }

  // Against the bits and the kernel, in the chunks that the scenarios can reach.
  void expect_counts(size_t used_bytes) {
    constexpr size_t kReach = 64;
    size_t mapped = 0;
    size_t dirty = 0;
    size_t free = 0;
    for (Region& region : pool.page_map().regions()) {
      for (size_t chunk = 0; chunk < kReach; ++chunk) {
        if (region.backing(chunk).get() == Backing::kUnmapped) continue;
        const PageRange pages = PageRange::of_chunk(chunk);
        expect(is_mapped(region.run_of(pages).start), "an unmapped chunk is in the pool");
        mapped += kChunkSize;
        dirty += region.dirty().count(pages) * kPageSize;
        free += region.free_pages().bits().count(pages) * kPageSize;
      }
    }
    expect(mapped == pool.address_space().mapped_bytes(), "the mapped bytes are miscounted");
    expect(pool.used_bytes() == used_bytes, "the bytes in use are miscounted");
    expect(dirty == pool.committed_bytes(), "the committed bytes are miscounted");
    expect(free + used_bytes == mapped, "pages were lost or made up");
  }

  CentralPool pool;
  std::array<Run, kMaxThreads> taken;
};

// Two neighbours are freed and released while another thread takes their pages.
const Scenario release("release", [] {
  auto& state = make_shared_state<Pool>();
  const Run left = state.take_written(1);
  const Run right = state.take_written(1);
  const Run fence = state.take_written(1);
  explore(2,
          {[&] { state.pool.give(left); }, [&] { state.pool.give(right); },
           [&] { state.taken[0] = state.take_written(1); }},
          [&] {
            Pool::expect_intact(state.taken[0]);
            Pool::expect_intact(fence);
            state.expect_counts(2 * kPageSize);
          });
});

// Both threads find the pool empty, map chunks, and make the region that describes them.
const Scenario growth("growth", [] {
  auto& state = make_shared_state<Pool>();
  explore(2,
          {[&] { state.taken[0] = state.take_written(1); },
           [&] { state.taken[1] = state.take_written(2); }},
          [&] { state.expect_counts(3 * kPageSize); });
});

// A chunk and its clean neighbour are unmapped while another thread takes from them, or finds them
// gone and maps their addresses again.
const Scenario unmapping("unmapping", [] {
  auto& state = make_shared_state<Pool>();
  state.pool.budget().parameters.set_top_pad(kChunkSize);
  const Run last = state.take_written(1);
  state.pool.budget().parameters.set_top_pad(0);
  expect(state.pool.address_space().mapped_bytes() > kChunkSize, "the chunk has no neighbour");
  explore(
      2,
      {[&] { state.pool.give(last); }, [&] { state.taken[0] = state.take_written(kChunkPages); }},
      [&] {
        Pool::expect_intact(state.taken[0]);
        state.expect_counts(kChunkSize);
      });
});

// Two chunks are unmapped by one call, while another thread wants the lower one.
const Scenario long_unmapping("long-unmapping", [] {
  auto& state = make_shared_state<Pool>();
  state.take_written(kChunkPages);
  const Run both = state.take_written(2 * kChunkPages);
  explore(2, {[&] { state.pool.give(both); }, [&] { state.taken[0] = state.take_written(1); }},
          [&] {
            Pool::expect_intact(state.taken[0]);
            state.expect_counts(kChunkSize + kPageSize);
          });
});

// A later region's tables are closed with a chunk, while another thread maps it and opens them.
const Scenario tables("tables", [] {
  auto& state = make_shared_state<Pool>();
  PageMap& map = state.pool.page_map();
  for (size_t i = 0; i < tuning::kRegionsWithOpenTables; ++i) map.ensure_region(i * kRegionSize);
  const Run first = state.take_written(kChunkPages);
  state.take_written(Pages::covering(tuning::kSmallHeap).count() - kChunkPages);
  explore(
      2,
      {[&] { state.pool.give(first); }, [&] { state.taken[0] = state.take_written(kChunkPages); }},
      [&] {
        const uintptr_t start = state.taken[0].start;
        Region& region = map.region_holding(start);
        expect(!is_read_only(&region.detail(start)) && !is_read_only(&region.links(start)),
               "the tables of a run in use are closed");
      });
});

// Dense samples put the next chunks on huge pages, and one gets holes to be a sample itself.
// Another thread takes from it as soon as it can.
const Scenario holes("holes", [] {
  auto& state = make_shared_state<Pool>();
  state.pool.address_space().set_huge_pages(HugePages::kOnEvidence);
  const Run dense = state.take_written(Pages::covering(tuning::kSmallHeap).count());
  explore(2,
          {[&] { state.taken[0] = state.take_written(1); },
           [&] { state.taken[1] = state.take_written(1); }},
          [&] {
            for (const Run run : {dense, state.taken[0], state.taken[1]}) Pool::expect_intact(run);
            state.expect_counts(dense.bytes + 2 * kPageSize);
          });
});

// A run grows into the chunk after it while that is unmapped, and may have to map it again.
const Scenario extension("extension", [] {
  auto& state = make_shared_state<Pool>();
  const Run run = state.take_written(kChunkPages);
  const Run next = state.take_written(1);
  const auto extend = [&] {
    const bool has_grown = state.pool.extend(run, Pages(kChunkPages / 2));
    state.taken[0] = {run.start, run.bytes + (has_grown ? kChunkSize / 2 : 0)};
  };
  explore(2, {[&] { state.pool.give(next); }, extend}, [&] {
    Pool::expect_intact(state.taken[0]);
    state.expect_counts(state.taken[0].bytes);
  });
});

}  // namespace
}  // namespace symalloc::model
