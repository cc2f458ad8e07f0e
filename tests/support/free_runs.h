#pragma once

#include <algorithm>
#include <cstddef>
#include <vector>

#include "src/private/pages/free_pages.h"

namespace symalloc::test {

// Whether the hints hide no free run. Takes the runs by their lengths, longest first, so that each
// search has only exact fits, and then gives them back.
inline bool finds_every_run(FreePages& free_pages, size_t pages) {
  std::vector<PageRange> runs;
  for (PageRange run; !(run = free_pages.bits().first_stretch({run.end, pages})).empty();) {
    runs.push_back(run);
  }
  std::sort(runs.begin(), runs.end(), [](auto a, auto b) { return a.count() > b.count(); });
  for (PageRange& run : runs) {
    run = free_pages.take(Pages(run.count()), Pages(run.count()));
    if (run.empty()) return false;
  }
  for (const PageRange run : runs) free_pages.give(run);
  return true;
}

}  // namespace symalloc::test
