// Tells the allocator that the machine has COUNTED_CORES cores, if that variable is set.
#include <sched.h>
#include <sys/syscall.h>

#include <cstdlib>

extern "C" {

long __real_symalloc_system_call(long, long, long, long, long, long, long);

long __wrap_symalloc_system_call(long number, long first, long second, long third, long fourth,
                                 long fifth, long sixth) {
  const char* cores = number == SYS_sched_getaffinity ? std::getenv("COUNTED_CORES") : nullptr;
  if (cores == nullptr)
    return __real_symalloc_system_call(number, first, second, third, fourth, fifth, sixth);
  auto* set = reinterpret_cast<cpu_set_t*>(third);  // NOLINT(performance-no-int-to-ptr)
  CPU_ZERO_S(second, set);
  for (long core = std::strtol(cores, nullptr, 10); core-- > 0;) CPU_SET_S(core, second, set);
  return second;
}

}  // extern "C"
