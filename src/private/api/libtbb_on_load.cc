// For libsymalloc.so alone: beside a heap from the archives, the stand-in would bring a second one.
// It is here rather than in the proxy because a preloaded library's constructors run last.
#include "src/private/api/c_rules.h"
#include "src/private/api/libtbb.h"

namespace symalloc::api {
namespace {

__attribute__((constructor)) void on_load() {
  if (!began_with_libtbb() || !serves_malloc()) return;
  load_stand_in();
  load_tbbbind();
}

}  // namespace
}  // namespace symalloc::api
