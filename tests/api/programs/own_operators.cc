// Replaces only the four basic operators, and succeeds if the other sixteen call them.
#include <cstdlib>
#include <new>

namespace {

// Like many such programs, this one puts a header before each block.
constexpr size_t kHeader = 64;
int news = 0;
int deletes = 0;

void* allocate(size_t size) {
  ++news;
  return static_cast<char*>(std::aligned_alloc(kHeader, kHeader + size)) + kHeader;
}

void release(void* block) {
  ++deletes;
  std::free(static_cast<char*>(block) - kHeader);
}

}  // namespace

void* operator new(size_t size) { return allocate(size); }
void* operator new(size_t size, std::align_val_t /*alignment*/) { return allocate(size); }
void operator delete(void* block) noexcept { release(block); }
void operator delete(void* block, std::align_val_t /*alignment*/) noexcept { release(block); }

int main() {
  constexpr size_t kSize = 64;
  constexpr std::align_val_t kAlign{64};
  news = deletes = 0;
  operator delete(operator new(kSize), kSize);
  operator delete(operator new(kSize, std::nothrow), std::nothrow);
  operator delete[](operator new[](kSize));
  operator delete[](operator new[](kSize), kSize);
  operator delete[](operator new[](kSize, std::nothrow), std::nothrow);
  operator delete(operator new(kSize, kAlign), kSize, kAlign);
  operator delete(operator new(kSize, kAlign, std::nothrow), kAlign, std::nothrow);
  operator delete[](operator new[](kSize, kAlign), kAlign);
  operator delete[](operator new[](kSize, kAlign), kSize, kAlign);
  operator delete[](operator new[](kSize, kAlign, std::nothrow), kAlign, std::nothrow);
  return news == 10 && deletes == 10 ? 0 : 1;
}
