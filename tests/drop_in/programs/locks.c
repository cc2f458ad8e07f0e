/* A tiny program that locks its memory under the usual limit, and then allocates a little more. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <linux/capability.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

static int fail(const char* call) {
  perror(call);
  return 1;
}

int main(void) {
  /* CAP_IPC_LOCK would lift the limit. */
  struct __user_cap_header_struct header = {_LINUX_CAPABILITY_VERSION_3, 0};
  struct __user_cap_data_struct none[_LINUX_CAPABILITY_U32S_3] = {{0}};
  const struct rlimit limit = {8 << 20, 8 << 20};
  if (setrlimit(RLIMIT_MEMLOCK, &limit) != 0) return fail("setrlimit");
  if (syscall(SYS_capset, &header, none) != 0) return fail("capset");

  for (size_t size = 8; size <= 16384; size *= 2) memset(malloc(size), 1, size);
  if (mlockall(MCL_CURRENT | MCL_FUTURE) != 0) return fail("mlockall");
  for (int i = 0; i < 101; ++i) {
    const size_t size = i < 100 ? 3 << 10 : 200 << 10;
    void* block = malloc(size);
    if (block == NULL) return fail("malloc");
    memset(block, 1, size);
  }
  if (mmap(NULL, 8 << 20, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) != MAP_FAILED) {
    return fail("the limit is not in force");
  }
  printf("locked as %s", dlsym(RTLD_DEFAULT, "__cxa_throw") != NULL ? "C++" : "C");
  return 0;
}
