// Moving the executable's variables onto a shared file, so that neighbours reach them as they reach
// the heap. A child of fork gets a private copy, as it would have without us.
#pragma once

#include "src/os/shared_file.h"

namespace symalloc::symmetric {

// A store that came between the copy and the move would be lost. So this does nothing unless the
// caller is the only thread. It allocates nothing, and works before libc's constructors.
void share_variables_if_safe();

// Its offsets count from the beginning of static_data(). Closed unless they are all on it.
const os::SharedFile& variables_file();

}  // namespace symalloc::symmetric
