// Frees across threads: the inbox, the claim, dormancy, adoption and parcels.
#include <array>
#include <cstdint>

#include "src/private/thread/thread_cache.h"
#include "tests/model/checker.h"
#include "tests/support/fake_host.h"

namespace symalloc::model {
namespace {

constexpr size_t kSize = 64;
constexpr SizeClass kClass = size_class_of(kSize);
constexpr size_t kHeavyBytes = kGiB;

struct Heaps {
  Heaps() {
    host.add(first.heap());
    host.add(second.heap());
  }

  // Two holders of a block, or a hand-over that orders nothing, would race on its contents.
  static void use(void* block) { ++*static_cast<uint64_t*>(block); }

  // As a thread's refill. Null if another thread has the claim.
  static void* allocate(SlabHeap& heap, SizeClass size_class = kClass) {
    if (!heap.try_claim()) return nullptr;
    heap.wake_up();
    void* block = nullptr;
    expect(heap.take(size_class, &block, 1) == 1, "out of memory");
    heap.unclaim();
    use(block);
    return block;
  }

  void send_home(void* block, size_t bytes = kSize) {
    if (block == nullptr) return;
    use(block);
    host.heap(host.owner_of(block))->send({&block, 1}, bytes);
  }

  void expect_all_returned() { expect(host.used_bytes() == 0, "memory is lost or stranded"); }

  test::FakeHost<256 * kKiB> host;
  ThreadCache first{host, 1};
  ThreadCache second{host, 2};
  SlabHeap& owner = first.heap();
  SlabHeap& other = second.heap();
  std::array<void*, 2> late_blocks{};
};

// Two threads push while the owner takes the inbox and reuses the blocks.
const Scenario inbox("inbox", [] {
  auto& heaps = make_shared_state<Heaps>();
  const std::array blocks{Heaps::allocate(heaps.owner), Heaps::allocate(heaps.owner)};
  const auto allocate_twice = [&] {
    for (void*& block : heaps.late_blocks) block = Heaps::allocate(heaps.owner);
  };
  explore(
      6, {allocate_twice, [&] { heaps.send_home(blocks[0]); }, [&] { heaps.send_home(blocks[1]); }},
      [&] {
        for (void* block : heaps.late_blocks) heaps.send_home(block);
        heaps.owner.abandon();
        heaps.expect_all_returned();
      });
});

// The owner ends while its last blocks come back. Somebody must see to each.
const Scenario ending("ending", [] {
  auto& heaps = make_shared_state<Heaps>();
  const std::array blocks{Heaps::allocate(heaps.owner), Heaps::allocate(heaps.owner)};
  explore(3,
          {[&] { heaps.owner.abandon(); }, [&] { heaps.send_home(blocks[0]); },
           [&] { heaps.send_home(blocks[1]); }},
          [&] { heaps.expect_all_returned(); });
});

// The owner makes one more call and sleeps, while a heavy batch arrives and the helper ages it.
const Scenario sleeping("sleeping", [] {
  auto& heaps = make_shared_state<Heaps>();
  void* const sent = Heaps::allocate(heaps.owner);
  const auto age_twice = [&] {
    heaps.owner.age();
    heaps.owner.age();
  };
  explore(3,
          {[&] { heaps.late_blocks[0] = Heaps::allocate(heaps.owner); },
           [&] { heaps.send_home(sent, kHeavyBytes); }, age_twice},
          [&] {
            expect(heaps.owner.usage(kClass).blocks_out == (heaps.late_blocks[0] ? 1 : 0),
                   "a heavy batch is stranded");
          });
});

// A slab moves to another heap, whose thread then ends, while its blocks are on their way home.
const Scenario adoption("adoption", [] {
  auto& heaps = make_shared_state<Heaps>();
  const std::array blocks{Heaps::allocate(heaps.owner), Heaps::allocate(heaps.owner)};
  heaps.owner.abandon();
  const auto adopt_and_end = [&] {
    heaps.send_home(Heaps::allocate(heaps.other));
    heaps.other.abandon();
  };
  explore(2,
          {adopt_and_end, [&] { heaps.send_home(blocks[0]); }, [&] { heaps.send_home(blocks[1]); }},
          [&] { heaps.expect_all_returned(); });
});

// Adoption relabels a slab page by page. A live block that spans two must keep its size throughout.
const Scenario sizes("sizes", [] {
  constexpr SizeClass kSpanning = size_class_of(5000);
  auto& heaps = make_shared_state<Heaps>();
  void* block = nullptr;
  // Until a slab has room to spare, and so is worth adopting.
  do {
    block = Heaps::allocate(heaps.owner, kSpanning);
  } while (heaps.owner.usage(kSpanning).slab_bytes < 4 * block_size(kSpanning));
  heaps.owner.abandon();
  const auto measure = [&] {
    expect(size_of_block_at(heaps.host.region_of(0), address_of(block)) == block_size(kSpanning),
           "a live block has lost its size");
  };
  explore(3, {[&] { Heaps::allocate(heaps.other, kSpanning); }, measure},
          [&] { expect(heaps.host.owner_of(block) == heaps.other.id(), "nothing was adopted"); });
});

// Two threads free each other's blocks and end. Each one's parcel must find its way back.
const Scenario parcels("parcels", [] {
  auto& heaps = make_shared_state<Heaps>();
  using Batch = std::array<void*, 8>;
  Batch of_first{};
  Batch of_second{};
  for (void*& block : of_first) block = Heaps::allocate(heaps.owner);
  for (void*& block : of_second) block = Heaps::allocate(heaps.other);
  const auto free_and_end = [&](ThreadCache& cache, const Batch& batch) {
    for (void* block : batch) {
      Heaps::use(block);
      cache.free(block, heaps.host.tag_of(block));
    }
    cache.flush();
    cache.heap().abandon();
  };
  explore(2,
          {[&] { free_and_end(heaps.first, of_second); },
           [&] { free_and_end(heaps.second, of_first); }},
          [&] { heaps.expect_all_returned(); });
});

}  // namespace
}  // namespace symalloc::model
