#include "src/private/api/jemalloc_controls.h"

#include <algorithm>
#include <atomic>
#include <cerrno>
#include <cstdint>
#include <cstring>
#include <optional>

#include "src/base/relaxed.h"
#include "src/private/api/c_rules.h"
#include "src/private/entry/control.h"

namespace symalloc::api {
namespace {

using Call = const ControlCall&;

// jemalloc's rules for the arguments.

bool reads(Call call) { return call.old_value != nullptr && call.old_size != nullptr; }
bool writes(Call call) { return call.new_value != nullptr || call.new_size != 0; }

// A reader with the wrong size gets what fits.
template <typename Value>
int give(Call call, Value value) {
  if (!reads(call)) return 0;
  const bool fits = *call.old_size == sizeof value;
  *call.old_size = std::min(*call.old_size, sizeof value);
  std::memcpy(call.old_value, &value, *call.old_size);
  return fits ? 0 : EINVAL;
}

template <typename Value>
int read_only(Call call, Value value) {
  return writes(call) ? EPERM : give(call, value);
}

template <typename Value>
std::optional<Value> written(Call call) {
  if (call.new_value == nullptr || call.new_size != sizeof(Value)) return std::nullopt;
  Value value{};
  std::memcpy(&value, call.new_value, sizeof value);
  return value;
}

template <typename Action>
int command(Call call, Action action) {
  if (call.old_value != nullptr || call.old_size != nullptr || writes(call)) return EPERM;
  action();
  return 0;
}

// Arenas and explicit caches are only numbers, which programs put in their flags. Every block is in
// arena 0.

constexpr size_t kAllArenas = 4096;      // MALLCTL_ARENAS_ALL
constexpr unsigned kMostNumbers = 4093;  // That the flags have room for.
constinit Relaxed<unsigned> arenas_made;
constinit Relaxed<unsigned> caches_made;

unsigned arena_count() { return 1 + std::min(arenas_made.get(), kMostNumbers); }
// The count is the older name for all of them.
bool is_all_arenas(size_t arena) { return arena == kAllArenas || arena == arena_count(); }
bool is_arena(size_t arena) { return arena < arena_count() || is_all_arenas(arena); }

int create_arena(Call call) {
  // Extent hooks would be ignored, and the program counts on where its blocks lie.
  if (writes(call)) return ENOENT;
  return give(call, 1 + (arenas_made.add(1) - 1) % kMostNumbers);
}

int destroy_arena(Call call) {
  if (!is_arena(call.numbers[0])) return ENOENT;
  return call.numbers[0] == 0 || is_all_arenas(call.numbers[0]) ? EFAULT : command(call, [] {});
}

int choose_arena(Call call) {
  const auto arena = written<unsigned>(call);
  if (writes(call) && !arena) return EINVAL;
  return arena.value_or(0) < arena_count() ? give(call, 0U) : EFAULT;
}

int create_cache(Call call) { return read_only(call, (caches_made.add(1) - 1) % kMostNumbers); }

int accept_cache(Call call) {
  if (call.old_value != nullptr || call.old_size != nullptr) return EPERM;
  return written<unsigned>(call) ? 0 : EINVAL;
}

// The figures stand still between two writes to "epoch". A reader beside such a write may get some
// of each.

constexpr unsigned kBins = kFirstMediumClass - 1;  // The small classes.

struct Figures {
  Relaxed<size_t> live;
  Relaxed<size_t> larger_live;
  Relaxed<size_t> active;
  Relaxed<size_t> metadata;
  Relaxed<size_t> committed;
  Relaxed<size_t> mapped;
  std::array<Relaxed<size_t>, kBins> live_blocks;
  std::array<Relaxed<size_t>, kBins> slab_blocks;
};
constinit Figures figures;
constinit std::atomic<uint64_t> epoch = 0;  // Releases the first figures.

void advance_epoch() {
  const inspect::Census census = entry::census();
  const entry::Usage usage = census.totals();
  figures.live.set(usage.live);
  figures.larger_live.set(std::min(census.larger_live_bytes, usage.live));
  figures.active.set(usage.live + subtract_or_zero(usage.cached, census.pool_cached_bytes));
  figures.metadata.set(usage.metadata);
  figures.committed.set(usage.committed);
  figures.mapped.set(usage.mapped);
  for (unsigned bin = 0; bin < kBins; ++bin) {
    const auto [live_bytes, slab_bytes] = census.classes[bin + 1];
    figures.live_blocks[bin].set(live_bytes / block_size(bin + 1));
    figures.slab_blocks[bin].set(std::max(live_bytes, slab_bytes) / block_size(bin + 1));
  }
  epoch.fetch_add(1);
}

const Figures& current() {
  if (epoch.load() == 0) advance_epoch();
  return figures;
}

int serve_epoch(Call call) {
  if (writes(call) && !written<uint64_t>(call)) return EINVAL;
  if (writes(call)) advance_epoch();
  return give(call, epoch.load());
}

size_t small_live() { return subtract_or_zero(current().live.get(), current().larger_live.get()); }

int of_arena(Call call, size_t figure) {
  const size_t arena = call.numbers[0];
  if (!is_arena(arena)) return ENOENT;
  return read_only(call, arena == 0 || is_all_arenas(arena) ? figure : 0);
}

int of_bin(Call call, const std::array<Relaxed<size_t>, kBins>& bins) {
  return call.numbers[1] < kBins ? of_arena(call, bins[call.numbers[1]].get()) : ENOENT;
}

int serve_bin_size(Call call) {
  if (call.numbers[0] >= kBins) return ENOENT;
  return read_only(call, block_size(static_cast<SizeClass>(call.numbers[0] + 1)));
}

// The slabs of a class differ in size, so each block's room counts as one.
int serve_blocks_in_slab(Call call) {
  return call.numbers[0] < kBins ? read_only(call, uint32_t{1}) : ENOENT;
}

int serve_background_thread(Call call) {
  const auto wanted = written<uint8_t>(call);
  if (writes(call) && !wanted) return EINVAL;
  if (const int error = give(call, entry::helper_thread() != entry::HelperThread::kOff))
    return error;
  if (wanted)
    entry::set_helper_thread(*wanted != 0 ? entry::HelperThread::kOn : entry::HelperThread::kOff);
  return 0;
}

template <typename Action>
int on_arena(Call call, Action action) {
  return is_arena(call.numbers[0]) ? command(call, action) : ENOENT;
}

// "thread.allocatedp" must stay out: by its absence folly knows that this is not jemalloc.
constexpr auto kControls = std::to_array<Control>({
    {"epoch", serve_epoch},
    {"stats.allocated", [](Call call) { return read_only(call, current().live.get()); }},
    {"stats.active", [](Call call) { return read_only(call, current().active.get()); }},
    {"stats.metadata", [](Call call) { return read_only(call, current().metadata.get()); }},
    {"stats.resident", [](Call call) { return read_only(call, current().committed.get()); }},
    {"stats.mapped", [](Call call) { return read_only(call, current().mapped.get()); }},
    // What the heap keeps of its address space counts as mapped, and what it releases is gone.
    {"stats.retained", [](Call call) { return read_only(call, size_t{0}); }},
    {"stats.arenas.#.pmuzzy", [](Call call) { return of_arena(call, 0); }},
    {"stats.arenas.#.pactive",
     [](Call call) { return of_arena(call, divide_up(current().active.get(), kPageSize)); }},
    {"stats.arenas.#.resident",
     [](Call call) { return of_arena(call, current().committed.get()); }},
    {"stats.arenas.#.small.allocated", [](Call call) { return of_arena(call, small_live()); }},
    {"stats.arenas.#.large.allocated",
     [](Call call) { return of_arena(call, current().larger_live.get()); }},
    {"stats.arenas.#.bins.#.curregs",
     [](Call call) { return of_bin(call, current().live_blocks); }},
    {"stats.arenas.#.bins.#.curslabs",
     [](Call call) { return of_bin(call, current().slab_blocks); }},
    {"config.stats", [](Call call) { return read_only(call, true); }},
    {"arenas.page", [](Call call) { return read_only(call, kPageSize); }},
    {"arenas.nbins", [](Call call) { return read_only(call, kBins); }},
    {"arenas.bin.#.size", serve_bin_size},
    {"arenas.bin.#.nregs", serve_blocks_in_slab},

    {"background_thread", serve_background_thread},
    {"thread.tcache.flush", [](Call call) { return command(call, entry::release_thread_cache); }},
    {"arena.#.purge", [](Call call) { return on_arena(call, [] { trim_everything(); }); }},
    {"arena.#.decay", [](Call call) { return on_arena(call, entry::tidy); }},

    {"opt.narenas", [](Call call) { return read_only(call, 1U); }},
    {"arenas.narenas", [](Call call) { return read_only(call, arena_count()); }},
    {"arenas.create", create_arena},
    {"arena.#.destroy", destroy_arena},
    {"thread.arena", choose_arena},
    {"tcache.create", create_cache},
    {"tcache.flush", accept_cache},
    {"tcache.destroy", accept_cache},
});

}  // namespace

std::span<const Control> jemalloc_controls() { return kControls; }

}  // namespace symalloc::api
