// The executable's global and static variables, which are symmetric too.
//
// As the library loads, before the program has threads to race with, their pages move onto a
// shared file. Node peers then reach them as they reach the heap. A child of fork gets a private
// copy, as it would have without us.
#pragma once

#include "src/os/shared_file.h"
#include "src/symmetric/heap/range.h"

namespace symalloc::symmetric {

// Their addresses here. An offset from the beginning is also an offset in the file.
Range static_data();

// Closed if the pages could not be moved.
const os::SharedFile& static_data_file();

// Whether the addresses are the executable's constants, which are the same on every PE.
bool is_constant_data(Range addresses);

}  // namespace symalloc::symmetric
