// Shards between threads: the inbox, the claim, dormancy, adoption, parcels, labels and the table.
#include <array>
#include <cstdint>
#include <initializer_list>
#include <optional>
#include <vector>

#include "src/private/thread/thread_cache.h"
#include "tests/model/checker.h"

namespace symalloc::model {
namespace {

constexpr size_t kSize = 64;
constexpr SizeClass kClass = size_class_of(kSize);
constexpr size_t kHeavyBytes = kGiB;

// See small_pool.cc.
struct SmallPool {
  static constexpr size_t kBytes = 256 * kKiB;

  SmallPool() {
    pool.budget().set_delay_ms(1);  // So that an arena may keep spare pages.
    expect(pool.page_map().open_tables(memory), "there are no tables");
    region.free_pages().give(region.pages_of(memory));
  }

  void expect_all_returned() {
    const size_t free = region.free_pages().bits().count(region.pages_of(memory)) * kPageSize;
    expect(free + table.bytes() == kBytes, "memory is lost or stranded");
  }

  CentralPool pool;
  ShardTable table;
  Run memory{address_of(allocate_shared(kBytes, kChunkSize)), kBytes};
  Region& region = *pool.page_map().ensure_region(memory.start);
};

struct Shards : SmallPool {
  Shards() {
    table.add(owner);
    table.add(other);
  }

  // Two holders of a block, or a hand-over that orders nothing, would race on its contents.
  static void use(void* block) { ++*static_cast<uint64_t*>(block); }

  // As a thread's refill. Null if another thread has the claim.
  static void* allocate(SharedShard& shard, SizeClass size_class = kClass) {
    if (!shard.try_claim()) return nullptr;
    shard.wake_up();
    void* block = nullptr;
    expect(shard.take(size_class, &block, 1) == 1, "out of memory");
    shard.unclaim();
    use(block);
    return block;
  }

  uint32_t tag_of(const void* block) { return pool.page_map().tag_of(address_of(block)); }

  void send_home(void* block, size_t bytes = kSize) {
    if (block == nullptr) return;
    use(block);
    table.at(shard_of_tag(tag_of(block)))->send({&block, 1}, bytes);
  }

  void free(ThreadCache& cache, void* block) {
    use(block);
    cache.free(block, tag_of(block));
  }

  static void end(ThreadCache& cache) {
    cache.flush();
    cache.shard().abandon();
  }

  void expect_size(const void* block, SizeClass size_class) {
    expect(size_of_block_at(region, address_of(block)) == block_size(size_class),
           "a live block has lost its size");
  }

  // The owner's only live blocks: the first of a slab that has so many places.
  std::vector<void*> fill_slab(SizeClass size_class, size_t places) {
    std::vector<void*> blocks;
    do {
      blocks.push_back(allocate(owner, size_class));
    } while (Slab::of_detail(region.detail(address_of(blocks.back())).get()).blocks_out() < places);
    for (size_t i = 0; i + places < blocks.size(); ++i) send_home(blocks[i]);
    owner.tend();
    return {blocks.end() - static_cast<ptrdiff_t>(places), blocks.end()};
  }
  // The second such block spans two pages, and its slab has room for more.
  static constexpr SizeClass kSpanning = size_class_of(3 * kPageSize / 4);

  SharedShard owner{pool, table, table.reserve_id(pool)};
  SharedShard other{pool, table, table.reserve_id(pool)};
  ThreadCache first{owner};
  ThreadCache second{other};
  std::array<void*, 2> late_blocks{};
};

// Two threads push while the owner takes the inbox and reuses the blocks.
const Scenario inbox("inbox", [] {
  auto& shards = make_shared_state<Shards>();
  const std::array blocks{Shards::allocate(shards.owner), Shards::allocate(shards.owner)};
  const auto allocate_twice = [&] {
    for (void*& block : shards.late_blocks) block = Shards::allocate(shards.owner);
  };
  explore(
      6,
      {allocate_twice, [&] { shards.send_home(blocks[0]); }, [&] { shards.send_home(blocks[1]); }},
      [&] {
        for (void* block : shards.late_blocks) shards.send_home(block);
        shards.owner.abandon();
        shards.expect_all_returned();
      });
});

// The owner ends while its last blocks come back. Somebody must see to each.
const Scenario ending("ending", [] {
  auto& shards = make_shared_state<Shards>();
  const std::array blocks{Shards::allocate(shards.owner), Shards::allocate(shards.owner)};
  explore(3,
          {[&] { shards.owner.abandon(); }, [&] { shards.send_home(blocks[0]); },
           [&] { shards.send_home(blocks[1]); }},
          [&] { shards.expect_all_returned(); });
});

// The owner makes one more call and sleeps, while a heavy batch arrives and the helper ages it.
const Scenario sleeping("sleeping", [] {
  auto& shards = make_shared_state<Shards>();
  void* const sent = Shards::allocate(shards.owner);
  const auto age_twice = [&] {
    shards.owner.age();
    shards.owner.age();
  };
  explore(2,
          {[&] { shards.late_blocks[0] = Shards::allocate(shards.owner); },
           [&] { shards.send_home(sent, kHeavyBytes); }, age_twice},
          [&] {
            expect(
                shards.owner.contents().usage(kClass).blocks_out == (shards.late_blocks[0] ? 1 : 0),
                "a heavy batch is stranded");
          });
});

// A slab moves to another shard, whose thread then ends, while its blocks are on their way home.
const Scenario adoption("adoption", [] {
  auto& shards = make_shared_state<Shards>();
  const std::array blocks{Shards::allocate(shards.owner), Shards::allocate(shards.owner)};
  shards.owner.abandon();
  const auto adopt_and_end = [&] {
    shards.send_home(Shards::allocate(shards.other));
    shards.other.abandon();
  };
  explore(
      2,
      {adopt_and_end, [&] { shards.send_home(blocks[0]); }, [&] { shards.send_home(blocks[1]); }},
      [&] { shards.expect_all_returned(); });
});

// Adoption relabels a slab page by page. A live block that spans two must keep its size throughout.
const Scenario sizes("sizes", [] {
  auto& shards = make_shared_state<Shards>();
  void* const block = shards.fill_slab(Shards::kSpanning, 2)[1];
  shards.owner.abandon();
  explore(3,
          {[&] { Shards::allocate(shards.other, Shards::kSpanning); },
           [&] { shards.expect_size(block, Shards::kSpanning); }},
          [&] {
            expect(shard_of_tag(shards.tag_of(block)) == shards.other.id(), "nothing was adopted");
          });
});

// Two threads free each other's blocks and end. Each one's parcel must find its way back.
const Scenario parcels("parcels", [] {
  auto& shards = make_shared_state<Shards>();
  using Batch = std::array<void*, tuning::kLeastParcel>;
  Batch of_first{};
  Batch of_second{};
  for (void*& block : of_first) block = Shards::allocate(shards.owner);
  for (void*& block : of_second) block = Shards::allocate(shards.other);
  const auto free_and_end = [&](ThreadCache& cache, const Batch& batch) {
    for (void* block : batch) shards.free(cache, block);
    Shards::end(cache);
  };
  explore(2,
          {[&] { free_and_end(shards.first, of_second); },
           [&] { free_and_end(shards.second, of_first); }},
          [&] { shards.expect_all_returned(); });
});

// A slab starts to drain and gives up a page, while its own thread and another free its blocks.
const Scenario draining("draining", [] {
  auto& shards = make_shared_state<Shards>();
  const std::vector<void*> blocks = shards.fill_slab(Shards::kSpanning, 2);
  const auto measure_and_free = [&](ThreadCache& cache, void* block) {
    shards.expect_size(block, Shards::kSpanning);
    shards.free(cache, block);
    cache.flush();
  };
  explore(2,
          {[&] { shards.owner.tend(true); }, [&] { measure_and_free(shards.first, blocks[0]); },
           [&] { measure_and_free(shards.second, blocks[1]); }},
          [&] {
            shards.owner.abandon();
            shards.expect_all_returned();
          });
});

// A lodger is measured and freed, while its neighbour leaves and the page before it is given up.
const Scenario lodgers("lodgers", [] {
  // Places 0 to 2 start in the slab's first page, 3 to 5 in its second, and 9 and 10 in its last.
  constexpr SizeClass kHost = size_class_of(11 * kPageSize / 32);
  constexpr SizeClass kLodger = size_class_of(2 * block_size(kHost));
  auto& shards = make_shared_state<Shards>();
  const std::vector<void*> places = shards.fill_slab(kHost, 11);
  const auto vacate = [&](std::initializer_list<size_t> indices) {
    for (const size_t index : indices) shards.send_home(places[index]);
    shards.owner.tend(true);
  };
  vacate({8, 9, 10});
  for (const size_t first : {3, 5}) {
    vacate({first, first + 1});
    expect(Shards::allocate(shards.owner, kLodger) == places[first], "there is no lodger");
  }
  vacate({1, 2});
  const auto measure_and_free = [&] {
    shards.expect_size(places[3], kLodger);
    shards.free(shards.second, places[3]);
    shards.second.flush();
  };
  explore(2, {[&] { vacate({0}); }, [&] { vacate({5}); }, measure_and_free}, [&] {
    vacate({7});
    shards.expect_all_returned();
  });
});

// A medium block is freed from afar while its owner merges, and cuts again, the neighbours that
// share its first page and its last.
const Scenario merging("merging", [] {
  constexpr SizeClass kMedium = size_class_of(kPageSize + kPageSize / 4);
  auto& shards = make_shared_state<Shards>();
  std::array<void*, 3> blocks{};
  for (void*& block : blocks) block = Shards::allocate(shards.owner, kMedium);
  expect(address_of(blocks[2]) - address_of(blocks[0]) == 2 * block_size(kMedium),
         "the blocks are not neighbours");
  const auto free_neighbours = [&] {
    shards.free(shards.first, blocks[0]);
    shards.free(shards.first, blocks[2]);
    shards.send_home(Shards::allocate(shards.owner, kMedium));
    Shards::end(shards.first);
  };
  const auto free_middle = [&] {
    shards.expect_size(blocks[1], kMedium);
    shards.free(shards.second, blocks[1]);
    shards.second.flush();
  };
  explore(3, {free_neighbours, free_middle}, [&] { shards.expect_all_returned(); });
});

// Two arenas hold adjacent pages. Each merges up to the border and gives its pages to the pool,
// from which the other may take them.
const Scenario borders("borders", [] {
  constexpr SizeClass kMedium = size_class_of(2 * kPageSize);
  auto& shards = make_shared_state<Shards>();
  void* const left = Shards::allocate(shards.owner, kMedium);
  void* const right = Shards::allocate(shards.other, kMedium);
  expect(address_of(right) - address_of(left) == block_size(kMedium),
         "the blocks are not neighbours");
  const auto free_twice = [&](ThreadCache& cache, void* block) {
    shards.free(cache, block);
    Shards::end(cache);
    shards.free(cache, Shards::allocate(cache.shard(), kMedium));
    Shards::end(cache);
  };
  explore(2, {[&] { free_twice(shards.first, left); }, [&] { free_twice(shards.second, right); }},
          [&] { shards.expect_all_returned(); });
});

// Two threads make the table's first page and their shards, while a third visits those.
const Scenario ids("ids", [] {
  struct Table : SmallPool {
    std::array<std::optional<SharedShard>, 2> shards;
  };
  auto& state = make_shared_state<Table>();
  const auto create = [&](std::optional<SharedShard>& shard) {
    state.table.add(shard.emplace(state.pool, state.table, state.table.reserve_id(state.pool)));
  };
  const auto visit = [&] {
    for (ShardId id = 1; id <= state.table.count(); ++id) {
      const SharedShard* shard = state.table.at(id);
      expect(shard == nullptr || shard->id() == id, "a shard is listed under another id");
    }
  };
  explore(3, {[&] { create(state.shards[0]); }, [&] { create(state.shards[1]); }, visit}, [&] {
    for (std::optional<SharedShard>& shard : state.shards) {
      expect(state.table.at(shard->id()) == &*shard, "a shard is missing from the table");
    }
    expect(state.table.count() == 2 && state.table.bytes() == kPageSize, "the table is miscounted");
    state.expect_all_returned();
  });
});

}  // namespace
}  // namespace symalloc::model
