/* Replaces calls of libc by ones that allocate first, as tracers and MPI libraries do. Nothing here
 * guards against recursion, since glibc's malloc never comes this way. */
#define _GNU_SOURCE
#undef _FORTIFY_SOURCE
#include <dlfcn.h>
#include <fcntl.h>
#include <signal.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/auxv.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <time.h>
#include <unistd.h>

static const size_t kSizes[] = {24, 700, 5000, 70000, 300000, 1 << 20};
enum { kSizeCount = sizeof kSizes / sizeof *kSizes };

static char* make(size_t size) {
  char* block = malloc(size);
  if (block == NULL) abort();
  block[0] = block[size / 2] = block[size - 1] = (char)(size | 1);
  return block;
}

static void check_and_free(char* block, size_t size) {
  const char mark = (char)(size | 1);
  if (block[0] != mark || block[size / 2] != mark || block[size - 1] != mark) abort();
  free(block);
}

/* One block goes at once, and another in a later call, which may be on another thread. */
static void allocate(void) {
  static atomic_uint turns;
  static char* _Atomic kept[kSizeCount];
  const unsigned turn = turns++;
  const size_t size = kSizes[turn / kSizeCount % kSizeCount];
  char* block = make(size);
  const unsigned slot = turn % kSizeCount;
  char* earlier = atomic_exchange(&kept[slot], make(kSizes[slot]));
  if (earlier != NULL) check_and_free(earlier, kSizes[slot]);
  check_and_free(block, size);
}

/* Programs find the counters, such as mmap_calls, with dlsym. */
#define ENTER(name) \
  ++name##_calls;   \
  allocate();       \
  __typeof__(name)* const real = (__typeof__(name)*)dlsym(RTLD_NEXT, #name)

#define HOOK(type, name, parameters, arguments) \
  atomic_ulong name##_calls;                    \
  type name parameters {                        \
    ENTER(name);                                \
    return real arguments;                      \
  }

HOOK(void*, mmap, (void* at, size_t size, int access, int flags, int file, off_t offset),
     (at, size, access, flags, file, offset))
HOOK(int, munmap, (void* at, size_t size), (at, size))
HOOK(int, madvise, (void* at, size_t size, int advice), (at, size, advice))
HOOK(int, mprotect, (void* at, size_t size, int access), (at, size, access))
HOOK(int, mincore, (void* at, size_t size, unsigned char* pages), (at, size, pages))
HOOK(int, clock_gettime, (clockid_t id, struct timespec* now), (id, now))
HOOK(int, getpagesize, (void), ())
HOOK(long, sysconf, (int name), (name))
HOOK(char*, getenv, (const char* name), (name))
HOOK(char*, secure_getenv, (const char* name), (name))
HOOK(unsigned long, getauxval, (unsigned long type), (type))
HOOK(pid_t, getpid, (void), ())
HOOK(pid_t, gettid, (void), ())
HOOK(int, tgkill, (pid_t process, pid_t thread, int number), (process, thread, number))
HOOK(int, getrlimit, (__rlimit_resource_t resource, struct rlimit* limit), (resource, limit))
HOOK(ssize_t, read, (int file, void* buffer, size_t size), (file, buffer, size))
HOOK(int, close, (int file), (file))

/* Like libc, these pass on as many words as the call can take. */
#define VARIADIC_HOOK(type, name, parameters, last, count, arguments) \
  atomic_ulong name##_calls;                                          \
  type name parameters {                                              \
    long more[count];                                                 \
    va_list list;                                                     \
    va_start(list, last);                                             \
    for (int i = 0; i < count; ++i) more[i] = va_arg(list, long);     \
    va_end(list);                                                     \
    ENTER(name);                                                      \
    return real arguments;                                            \
  }

VARIADIC_HOOK(void*, mremap, (void* at, size_t size, size_t new_size, int flags, ...), flags, 1,
              (at, size, new_size, flags, more[0]))
VARIADIC_HOOK(int, open, (const char* path, int flags, ...), flags, 1, (path, flags, more[0]))
VARIADIC_HOOK(int, prctl, (int option, ...), option, 4,
              (option, more[0], more[1], more[2], more[3]))
VARIADIC_HOOK(long, syscall, (long number, ...), number, 6,
              (number, more[0], more[1], more[2], more[3], more[4], more[5]))
