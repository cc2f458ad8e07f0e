// A huge page that is released in part must be advised back to small pages, or khugepaged fills the
// holes in again. But each change of advice along the heap costs the process a mapping, of which it
// has some 65,000. These two keep the changes in a region few.
#pragma once

#include <cstddef>

#include "src/private/pages/region.h"

namespace symalloc {

// Before part of the chunk is released. May take its neighbours off huge pages too.
void split_huge_page(Region& region, size_t chunk);

// After all of it has been.
void restore_huge_page(Region& region, size_t chunk);

}  // namespace symalloc
