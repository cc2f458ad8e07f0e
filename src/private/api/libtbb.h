// What we do for oneTBB's libtbb, of which a process may hold several copies.
#pragma once

#include <optional>

#include "src/base/compiler.h"

namespace symalloc::api {

// For constructors. Without one, only the first call looks, and makes no system call.
SYMALLOC_EXPORT bool began_with_libtbb();

// libtbb takes the libtbbmalloc.so.2 that is loaded, or else opens its own. This loads ours, unless
// there is one.
void load_stand_in();

// libtbb opens tbbbind with RTLD_DEEPBIND, so its hwloc would pass blocks from our malloc to
// glibc's free. This opens it first, in the usual way.
SYMALLOC_EXPORT void load_tbbbind();

// Whether every copy allocates from this heap. Empty if there is none.
std::optional<bool> serves_libtbb();

}  // namespace symalloc::api
