// Registers unwind tables as a JIT does, and throws. libgcc then calls malloc holding the lock that
// any other unwinding needs.
#include <unistd.h>

#include <array>
#include <cstdint>

extern "C" void __register_frame(void* tables);

namespace {

// A CIE of version 1 with no augmentation, one FDE for 16 bytes at 0x1000, and the terminator.
std::array<uint32_t, 11> tables = {12, 0, 0x78'01'00'01, 16, 20, 20, 0x1000, 0, 16, 0, 0};

}  // namespace

int main() {
  alarm(60);
  try {
    // Its memory is allocated first, or that sample would be the one to sort the tables.
    throw(__register_frame(tables.data()), 0);
  } catch (int status) {
    return status;
  }
}
