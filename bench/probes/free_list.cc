#include "bench/probes/free_list.h"

namespace symalloc::bench {
namespace {

[[gnu::tls_model("initial-exec")]] thread_local void* head = nullptr;

}  // namespace

void* free_list_pop() {
  void* block = head;
  head = *static_cast<void**>(block);
  return block;
}

void free_list_push(void* block) {
  *static_cast<void**>(block) = head;
  head = block;
}

}  // namespace symalloc::bench
