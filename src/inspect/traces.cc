#include "src/inspect/traces.h"

#include <array>

namespace symalloc::inspect::traces {
namespace {

struct Traces {
  struct NoNote {};
  Unwinder* unwinder;
  SiteTable<NoNote, 20> sites;  // A compiler has a million.
};
constinit Traces* all = nullptr;  // Written once, before the layer is published.

}  // namespace

bool start() {
  Unwinder* const started = Unwinder::start();
  all = started == nullptr ? nullptr : map_zeroed<Traces>();
  if (all != nullptr) all->unwinder = started;
  return all != nullptr;
}

Unwinder& unwinder() { return *all->unwinder; }

SiteId record(const void* caller) {
  if (all == nullptr) return 0;
  std::array<uintptr_t, kDepth> frames;  // NOLINT(*-member-init)
  return all->sites.intern({frames.data(), all->unwinder->capture_often(caller, frames)});
}

bool needs_to_see(const void* caller) { return all != nullptr && unwinder().changes_code(caller); }

Stack stack_of(SiteId id) { return id == 0 ? Stack() : all->sites.at(id)->stack(); }

}  // namespace symalloc::inspect::traces
