// For libsymalloc.so alone: beside a heap from the archives, the stand-in would bring a second one.
// It is here rather than in the proxy because a preloaded library's constructors run last.
#include <cstdlib>

#include "src/base/saved_errno.h"
#include "src/private/api/libtbb.h"
#include "src/private/entry/calls.h"

namespace symalloc::api {
namespace {

// Through either of our proxies, or through oneTBB's over our scalable_malloc.
bool serves_malloc() {
  const SavedErrno saved_errno;
  void* block = std::calloc(1, 1);
  const bool is_ours = entry::checked_size(block) != 0;
  std::free(block);
  return is_ours;
}

__attribute__((constructor)) void on_load() {
  if (!began_with_libtbb() || !serves_malloc()) return;
  load_stand_in();
  load_tbbbind();
}

}  // namespace
}  // namespace symalloc::api
