// Has an allocator in the executable, as with a static jemalloc. Succeeds if the calls that its
// argument names reach that allocator.
#include <dlfcn.h>
#include <malloc.h>

#include <cstdint>
#include <cstdlib>
#include <cstring>
#include <new>

namespace {

char arena[4 << 20];
char* unused = arena;
void* last_made = nullptr;
void* last_freed = nullptr;

// Each block has its size just before it.
void* allocate(size_t alignment, size_t size) {
  unused += sizeof(size);
  unused += -reinterpret_cast<uintptr_t>(unused) & (alignment - 1);
  if (size > sizeof(arena) || unused + size > arena + sizeof(arena)) std::abort();
  std::memcpy(unused - sizeof(size), &size, sizeof(size));
  last_made = unused;
  unused += size;
  return last_made;
}

template <typename Release>
bool is_made_and_freed_here(void* block, Release release) {
  if (block != last_made) return false;
  release(block);
  return last_freed == last_made;
}

bool check_reallocarray() {
  auto* block = static_cast<char*>(reallocarray(std::memset(malloc(100), 1, 100), 50, 100));
  return block == last_made && block[99] == 1 && reallocarray(nullptr, 2, 8) == last_made;
}

bool check_free_sized() {
  // Older versions of glibc lack it.
  const auto sized = reinterpret_cast<void (*)(void*, size_t)>(dlsym(RTLD_DEFAULT, "free_sized"));
  return sized == nullptr ||
         is_made_and_freed_here(malloc(100), [sized](void* block) { sized(block, 100); });
}

bool check_new() {
  using std::nothrow;
  return is_made_and_freed_here(operator new(40), [](void* p) { operator delete(p); }) &&
         is_made_and_freed_here(operator new(40), [](void* p) { operator delete(p, 40); }) &&
         is_made_and_freed_here(operator new[](40), [](void* p) { operator delete[](p); }) &&
         is_made_and_freed_here(operator new[](40), [](void* p) { operator delete[](p, 40); }) &&
         is_made_and_freed_here(operator new(40, nothrow), [](void* p) { operator delete(p); }) &&
         is_made_and_freed_here(operator new[](40, nothrow), [](void* p) { operator delete[](p); });
}

bool check_aligned_new() {
  constexpr std::align_val_t kAlign{64};
  return is_made_and_freed_here(operator new(64, kAlign),
                                [](void* p) { operator delete(p, kAlign); }) &&
         is_made_and_freed_here(operator new[](64, kAlign),
                                [](void* p) { operator delete[](p, 64, kAlign); });
}

}  // namespace

extern "C" {

void* malloc(size_t size) noexcept { return allocate(16, size); }
void* calloc(size_t count, size_t size) noexcept { return allocate(16, count * size); }
void* memalign(size_t alignment, size_t size) noexcept { return allocate(alignment, size); }
void* aligned_alloc(size_t alignment, size_t size) noexcept { return allocate(alignment, size); }

int posix_memalign(void** result, size_t alignment, size_t size) noexcept {
  *result = allocate(alignment, size);
  return 0;
}

void free(void* block) noexcept {
  if (block != nullptr && (block < arena || block > unused)) std::abort();
  last_freed = block;
}

void* realloc(void* block, size_t size) noexcept {
  if (block == nullptr) return allocate(16, size);
  size_t old_size = 0;
  std::memcpy(&old_size, static_cast<char*>(block) - sizeof(old_size), sizeof(old_size));
  return std::memcpy(allocate(16, size), block, size < old_size ? size : old_size);
}

}  // extern "C"

int main(int count, char** arguments) {
  const auto is_asked = [&](const char* name) { return strcmp(arguments[count - 1], name) == 0; };
  const bool is_reached = (is_asked("reallocarray") && check_reallocarray()) ||
                          (is_asked("free_sized") && check_free_sized()) ||
                          (is_asked("new") && check_new()) ||
                          (is_asked("aligned_new") && check_aligned_new());
  return is_reached ? 0 : 1;
}
