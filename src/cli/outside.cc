#include "src/cli/outside.h"

#include <fcntl.h>

#include <fstream>
#include <set>

#include "src/cli/process.h"
#include "src/cli/program.h"
#include "src/inspect/profile_mappings.h"
#include "src/private/user_heaps/shared.h"
#include "src/symmetric/heap/usage.h"

namespace symalloc::cli {
namespace {

using user_heaps::Listing;
using user_heaps::UserHeap;

constexpr size_t kMostHeaps = 1'000'000;
constexpr int kMostWalks = 20;

// Whether a longer run would be used depends on the clock, so this stops at the size for which it
// always is.
template <typename Follow>
size_t largest_free_bytes(process::State& state, Follow follow) {
  constexpr size_t kPages = kRegionSize / kPageSize;
  constexpr size_t kMost = tuning::kAloneSize - kPageSize;
  using Words = std::array<PageBits::Word, kPages / PageBits::kWordBits>;
  size_t largest = 0;
  std::set<const Region*> seen;
  for (auto each = state.pool.page_map().regions().begin();
       each.region != nullptr && largest < kMost; ++each) {
    if (!seen.insert(each.region).second) throw Torn();
    each.region = follow(each.region);
    const PageBits free(
        follow(reinterpret_cast<Words*>(each.region->free_pages().bits().words()))->data());
    for (PageRange run; !(run = free.first_stretch({run.end, kPages})).empty();)
      largest = std::max(largest, run.bytes());
  }
  return std::min(largest, kMost);
}

using Listings = std::vector<std::pair<uintptr_t, Listing>>;

// Adds the listings round the ring. False if it lost its way, as a heap went from under it.
bool walk(const Target& target, uintptr_t ring, Listings& listings) {
  std::set<uintptr_t> seen;
  uintptr_t next = address_of(target.peek<Ring<Listing>>(ring).value_or(Ring<Listing>()).front());
  while (next != 0 && seen.size() < kMostHeaps && seen.insert(next).second) {
    const auto listing = target.peek<Listing>(next);
    if (!listing || (!listings.empty() && address_of(listing->previous) != listings.back().first))
      return false;
    listings.emplace_back(next, *listing);
    next = address_of(listing->next);
  }
  return true;
}

// A heap that comes or goes meanwhile may be left out.
void add_named_heaps(const Target& target, inspect::NamedHeaps& heaps) {
  const uintptr_t ring = address_of(target.find<void>(Landmark::kUserHeaps, UserHeap::layout()));
  Listings listings;
  bool is_whole = false;
  for (int walks = 0; walks < kMostWalks && !is_whole; ++walks) {
    Listings found;
    is_whole = walk(target, ring, found);
    if (is_whole || found.size() > listings.size()) listings = found;
  }
  std::multimap<inspect::HeapName, symalloc_usage> by_name;
  for (auto& each : listings) {
    Listing& listing = each.second;
    listing.name.back() = '\0';
    const auto name = inspect::to_heap_name(listing.name.data());
    if (!name || name->front() == '\0') continue;
    const auto usage = target.read([&](auto follow) -> std::optional<symalloc_usage> {
      try {
        return follow(listing.heap)->totals_if_listed_by(pointer_to<Listing>(each.first), follow);
      } catch (const Torn&) {
        return std::nullopt;
      }
    });
    // If it is still there, those figures were not of memory that had been freed.
    const Listing after = target.peek<Listing>(each.first).value_or(Listing());
    const Listing next = target.peek<Listing>(address_of(after.next)).value_or(Listing());
    if (usage && after.heap == listing.heap && address_of(next.previous) == each.first)
      by_name.emplace(*name, *usage);
  }
  for (const auto& [name, usage] : by_name) heaps.add(name, usage);
  heaps.finish();
}

std::optional<inspect::KernelUsage> kernel_usage(const Target& target) {
  inspect::KernelUsage usage{};
  bool has_anonymous = false;
  std::ifstream status(target.folder() / "status");
  for (std::string line; std::getline(status, line);) has_anonymous |= usage.read_line(line);
  return has_anonymous ? std::optional(usage) : std::nullopt;
}

// Our stand-ins for it import the heap's state.
bool has_onetbb_allocator(const Target& target) {
  return std::any_of(target.code_files().begin(), target.code_files().end(), [&](const auto& path) {
    const std::filesystem::path file = target.folder() / "root" / path.relative_path();
    std::error_code error;
    return path.filename().string().find("tbbmalloc") != std::string::npos &&
           std::filesystem::is_regular_file(file, error) &&
           exports(file, "__TBB_malloc_safer_free") &&
           !imports(file, "_ZN8symalloc7process5stateE");
  });
}

}  // namespace

inspect::Statistics statistics_of(const Target& target) {
  auto* const state = target.find<process::State>(Landmark::kState, inspect::kStateLayout);
  auto* const symmetric =
      target.find<symmetric::Usage>(Landmark::kSymmetricUsage, symmetric::Usage::layout());
  inspect::Statistics statistics = target.read([&](auto follow) {
    const inspect::Census census = inspect::take_census(*follow(state), follow);
    symalloc_usage usage = census.totals();
    usage.largest_free = largest_free_bytes(*follow(state), follow);
    return inspect::Statistics{
        target.id(),
        target.program().c_str(),
        census,
        usage,
        symmetric == nullptr ? std::nullopt : std::optional(follow(symmetric)->read()),
        kernel_usage(target),
        has_onetbb_allocator(target)};
  });
  add_named_heaps(target, statistics.named_heaps);
  return statistics;
}

std::string profile_of(const Target& target, inspect::Moment moment) {
  using inspect::Tallies;
  auto* const pointer = target.find<Tallies*>(Landmark::kProfile, Tallies::layout());
  return target.read([&](auto follow) {
    if (*follow(pointer) == nullptr) {
      throw std::runtime_error(target.name() +
                               " is not being profiled; start it with `symalloc run --profile FILE`"
                               ", or with SYMALLOC_PROFILE=FILE");
    }
    const ScratchFile profile;
    const Descriptor maps(open((target.folder() / "maps").c_str(), O_RDONLY | O_CLOEXEC));
    Output output(profile.descriptor());
    follow(*follow(pointer))->write(output, moment, follow);
    inspect::write_mappings(output, maps.number());
    if (!output.flush()) throw std::runtime_error("cannot write a temporary file");
    return profile.text();
  });
}

}  // namespace symalloc::cli
