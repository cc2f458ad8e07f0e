/* Usage: under_filter permissive|strict PROGRAM ARGUMENT...
 * Starts a program under a seccomp filter, which it therefore cannot see being installed. */
#define _GNU_SOURCE
#include <errno.h>
#include <seccomp.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

/* Like Docker's, it refuses some calls that no ordinary program makes. */
static scmp_filter_ctx permissive(void) {
  scmp_filter_ctx filter = seccomp_init(SCMP_ACT_ALLOW);
  seccomp_rule_add(filter, SCMP_ACT_ERRNO(EPERM), SCMP_SYS(keyctl), 0);
  return filter;
}

/* Kills for all but what the loader, libc's start and its malloc need. */
static scmp_filter_ctx strict(void) {
  char names[] =
      "execve access faccessat openat read pread64 fstat newfstatat close readlink readlinkat "
      "getcwd arch_prctl set_tid_address set_robust_list rseq getrandom brk mmap munmap mremap "
      "mprotect write exit_group";
  scmp_filter_ctx filter = seccomp_init(SCMP_ACT_KILL_PROCESS);
  for (char* name = strtok(names, " "); name != NULL; name = strtok(NULL, " ")) {
    seccomp_rule_add(filter, SCMP_ACT_ALLOW, seccomp_syscall_resolve_name(name), 0);
  }
  seccomp_rule_add(filter, SCMP_ACT_ALLOW, SCMP_SYS(madvise), 1,
                   SCMP_A2(SCMP_CMP_EQ, MADV_DONTNEED, 0));
  seccomp_rule_add(filter, SCMP_ACT_ALLOW, SCMP_SYS(prlimit64), 1,
                   SCMP_A1(SCMP_CMP_EQ, RLIMIT_STACK, 0));
  return filter;
}

int main(int count, char** arguments) {
  if (count < 3) return 2;
  if (seccomp_load(strcmp(arguments[1], "strict") == 0 ? strict() : permissive()) == 0) {
    execv(arguments[2], arguments + 2);
  }
  perror("under_filter");
  return 1;
}
