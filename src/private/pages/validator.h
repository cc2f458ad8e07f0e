// The pool belongs to no thread, so all that one can validate is the pages that it holds.
#pragma once

#include <cstdint>

#include "src/base/validation.h"
#include "src/private/pages/region.h"

namespace symalloc {

// For pages on their way into or out of the pool, and those inside a large block.
inline const char* validate_unlabelled(Region& region, Run run) {
  for (uintptr_t page = run.start; page < run.end(); page += kPageSize) {
    if (region.tag(page).get() != 0 || region.detail(page).get() != 0) {
      return "a page has a stray label";
    }
  }
  return nullptr;
}

}  // namespace symalloc
