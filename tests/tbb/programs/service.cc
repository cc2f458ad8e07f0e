// Uses libtbb in the way that its argument names. What it allocates is still live at exit.
#include <oneapi/tbb/cache_aligned_allocator.h>
#include <oneapi/tbb/concurrent_hash_map.h>
#include <oneapi/tbb/info.h>
#include <oneapi/tbb/task_arena.h>
#include <oneapi/tbb/task_group.h>

#include <array>
#include <cstdio>
#include <string_view>

namespace {

constexpr int kPieces = 32 * 1024;
using Piece = std::array<char, 512>;  // 16 MiB in all.

// NOLINTBEGIN(clang-analyzer-cplusplus.NewDeleteLeaks)
void fill_map() {
  auto& map = *new tbb::concurrent_hash_map<int, Piece>;
  for (int i = 0; i < kPieces; ++i) map.emplace(i, Piece{});
}

void allocate_aligned() {
  for (int i = 0; i < kPieces; ++i) {
    tbb::cache_aligned_allocator<Piece>().allocate(1)->fill(1);
  }
}

void defer_tasks() {
  auto& group = *new tbb::task_group;
  for (int i = 0; i < kPieces; ++i) {
    new tbb::task_handle(group.defer([piece = Piece{}] { std::puts(piece.data()); }));
  }
}
// NOLINTEND(clang-analyzer-cplusplus.NewDeleteLeaks)

// Without tbbbind, the only node is -1.
void work_on_a_node() {
  const tbb::numa_node_id node = tbb::info::numa_nodes().front();
  tbb::task_arena(tbb::task_arena::constraints{node}).execute([node] {
    std::puts(node >= 0 ? "on a node" : "no nodes");
  });
}

}  // namespace

// Linked as a module too, whose host calls this.
int main(int /*count*/, char** arguments) {
  const std::string_view work = arguments[1];
  try {
    if (work == "map") fill_map();
    if (work == "aligned") allocate_aligned();
    if (work == "tasks") defer_tasks();
    if (work == "numa") work_on_a_node();
  } catch (const std::bad_alloc&) {
    std::puts("out of memory");
  }
}
