// What the kernel says is mapped in this process.
#pragma once

#include <string>
#include <vector>

#include "src/symmetric/heap/range.h"

namespace symalloc::symmetric {

struct Mapping {
  Range addresses;
  std::string permissions;  // As in "rw-p".
};

// In ascending order.
std::vector<Mapping> read_mappings();

}  // namespace symalloc::symmetric
