#include "src/private/api/libtbb.h"

#include <dlfcn.h>

#include <algorithm>
#include <array>
#include <climits>
#include <string_view>

#include "src/base/relaxed.h"
#include "src/base/saved_errno.h"
#include "src/inspect/onetbb_allocator.h"
#include "src/os/loaded_symbol.h"
#include "src/private/entry/calls.h"

namespace symalloc::api {
namespace {

// tbb::detail::r1::allocate_memory and deallocate_memory, which every oneTBB exports.
constexpr const char* kAllocate = "_ZN3tbb6detail2r115allocate_memoryEm";
constexpr const char* kDeallocate = "_ZN3tbb6detail2r117deallocate_memoryEPv";

constinit Relaxed<bool> began_without_libtbb;
constinit Relaxed<bool> has_seen_to_tbbbind;

void* find_libtbb(size_t skipped) { return os::find_definition(kAllocate, skipped); }

// Opens the first of `names` that will load from the folder of `file`.
void open_beside(std::string_view file, std::initializer_list<std::string_view> names) {
  // Not by name, which would draw a warning from a static link.
  auto* const open = reinterpret_cast<decltype(&dlopen)>(os::find_definition("dlopen", 0));
  auto* const take_error = reinterpret_cast<decltype(&dlerror)>(os::find_definition("dlerror", 0));
  const size_t folder_size = file.rfind('/') + 1;
  if (open == nullptr || take_error == nullptr || folder_size == 0) return;

  const SavedErrno saved_errno;
  for (const std::string_view name : names) {
    std::array<char, PATH_MAX> path{};
    if (folder_size + name.size() >= path.size()) return;
    std::copy(name.begin(), name.end(), std::copy_n(file.begin(), folder_size, path.begin()));
    if (open(path.data(), RTLD_NOW | RTLD_LOCAL) != nullptr) return;
    take_error();
  }
}

// The calls that make libtbb look at the machine, an arena's since it may have constraints, and
// those that can bring in code that makes them.
bool may_lead_to_tbbbind(std::string_view name) {
  if (!name.starts_with("_ZN3tbb6detail2r1")) return name == "dlopen" || name == "dlsym";
  constexpr auto kWords = std::to_array<std::string_view>(
      {"numa", "core_type", "constraints", "interleaved", "RNS0_2d115task_arena_base"});
  return std::any_of(kWords.begin(), kWords.end(),
                     [name](auto word) { return name.find(word) != name.npos; });
}

}  // namespace

bool began_with_libtbb() {
  if (!began_without_libtbb.get() && find_libtbb(0) == nullptr) began_without_libtbb.set(true);
  return !began_without_libtbb.get();
}

void load_stand_in() {
  if (os::is_loaded("libtbbmalloc.so.2")) return;
  // From lib/, from lib/symalloc/ by a link, and in Bazel's output tree.
  open_beside(os::file_holding(&has_seen_to_tbbbind),
              {"symalloc/tbb/libtbbmalloc.so.2", "tbb/libtbbmalloc.so.2", "libtbbmalloc.so.2"});
}

void load_tbbbind() {
  if (has_seen_to_tbbbind.exchange(true)) return;
  for (size_t n = 0; const void* libtbb = find_libtbb(n); ++n) {
    // Most programs never need it, and hwloc is several libraries to load.
    if (!os::is_imported(may_lead_to_tbbbind, libtbb)) continue;
    open_beside(os::file_holding(libtbb),
                {"libtbbbind_2_5.so.3", "libtbbbind_2_0.so.3", "libtbbbind.so.3"});
  }
}

std::optional<bool> serves_libtbb() {
  if (find_libtbb(0) == nullptr) return std::nullopt;
  constexpr size_t kProbeSize = 16;
  // libtbb throws if it gets no memory, and the caller may be C.
  void* room = entry::allocate(kProbeSize);
  if (room == nullptr) return !inspect::is_onetbb_allocator_loaded();
  entry::deallocate(room);

  for (size_t n = 0; void* allocate = find_libtbb(n); ++n) {
    void* deallocate = os::find_symbol_beside(allocate, kDeallocate, kAllocate);
    if (deallocate == nullptr) continue;
    void* block = reinterpret_cast<void* (*)(size_t)>(allocate)(kProbeSize);
    const bool is_ours = entry::checked_size(block) != 0;
    reinterpret_cast<void (*)(void*)>(deallocate)(block);
    if (!is_ours) return false;
  }
  return true;
}

}  // namespace symalloc::api
