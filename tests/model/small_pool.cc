// Stands in for central_pool.cc and release.cc under the shards' scenarios, whose schedules the
// real pool's counters would multiply. It has the pages that a scenario frees, and releases none.
#include "src/private/pages/central_pool.h"
#include "src/private/pages/validator.h"
#include "tests/model/checker.h"

namespace symalloc {

Run CentralPool::take(Pages least, Pages most, size_t alignment, Contents /*contents*/) {
  const auto [region, pages] = page_map().regions().take(least, most, alignment);
  return region == nullptr ? Run{} : region->run_of(pages);
}

Run CentralPool::take_between(Pages least, Pages most, Contents contents) {
  return take(least, most, kPageSize, contents);
}

void CentralPool::take_back(Run run, bool /*is_exempt*/) {
  Region& region = *page_map().region_of(run.start);
  model::expect(validate_unlabelled(region, run) == nullptr, "a freed page has a label");
  region.free_pages().give(region.pages_of(run));
}

bool CentralPool::may_be_array(size_t /*size*/) { return false; }

void CentralPool::release_unused_once_a_tick() {}

}  // namespace symalloc
