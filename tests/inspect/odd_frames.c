/* Usage: odd_frames jit|counted_jit|coroutine
 *
 * Overruns a block under frames that no compiler has made.
 * For x86-64; elsewhere it exits with 77. */
#define _DEFAULT_SOURCE
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <symalloc/inspect.h>
#include <symalloc/symalloc.h>
#include <sys/mman.h>
#include <unistd.h>

#ifdef __x86_64__
void __register_frame(void* tables);
void __deregister_frame(void* tables);

static void allocate(void) { free(malloc(9)); }

static void overrun(void) {
  static volatile size_t size = 9;
  ((volatile char*)malloc(size))[size] = 0;
}

/* Makes and runs a function with a frame of that size, which calls `callee`. */
static void run_generated(char* code, uint8_t frame, void (*callee)(void)) {
  const uint8_t instructions[] = {
      0x48, 0x83, 0xec, frame,       /* sub rsp, frame */
      0xff, 0xd7,                    /* call rdi */
      0x48, 0x83, 0xc4, frame, 0xc3, /* add rsp, frame; ret */
  };
  memcpy(code, instructions, sizeof instructions);
  const struct {
    uint8_t common[24];
    uint32_t length, distance_to_common;
    void* start;
    size_t bytes;
    uint8_t rules[8];
    uint32_t end;
  } tables = {{20, 0, 0, 0, 0, 0, 0, 0, 1, 'z', 'R', 0, 1, 0x78, 16, 1, 0, 0x0c, 7, 8, 0x90, 1},
              28,
              28,
              code,
              sizeof instructions,
              {0, 0x44, 0x0e, (uint8_t)(frame + 8)},
              0};
  __register_frame((void*)&tables);
  void (*generated)(void (*)(void)) = NULL;
  memcpy(&generated, &code, sizeof code);
  generated(callee);
  __deregister_frame((void*)&tables);
}

static void coroutine(void) {
  overrun();
  _exit(symalloc_check_heap());
}

int main(int argc, char** argv) {
  alarm(60);
  if (argc != 2) return 2;
  if (strcmp(argv[1], "coroutine") == 0) {
    static _Alignas(16) uintptr_t stack[8192] = {[8191] = 0xdeaddeaddeaddead};
    __asm__ volatile("mov %0, %%rsp; jmp *%1" : : "r"(&stack[8191]), "r"(coroutine) : "memory");
  }
  if (strcmp(argv[1], "counted_jit") == 0) symalloc_set_default_heap(symalloc_heap_create());
  char* code =
      mmap(NULL, 1, PROT_READ | PROT_WRITE | PROT_EXEC, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  run_generated(code, 56, allocate);
  run_generated(code, 8, overrun);
  return symalloc_check_heap();
}
#else
int main(void) { return 77; }
#endif
