/* What a sweep does with a heap full of blocks of one size and alignment. cost_test counts the
 * instructions of each step, and the scale check times it. Only realloc's copies write a block. */
#ifndef TESTS_COST_STEPS_H_
#define TESTS_COST_STEPS_H_

#include <stddef.h>
#include <symalloc/usage.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Each finds the heap as those before it left it. */
enum Step {
  kFill,           /* Allocates the blocks. */
  kRefill,         /* Frees every other one, and allocates as many again. */
  kMisfit,         /* The same, with blocks too large for the holes, which stay. */
  kRealloc,        /* Grows a few buffers side by side, in small steps. */
  kAlignedRealloc, /* The same, at the blocks' alignment. */
  kMallinfo,
  kUsage,
  kTrim, /* With nothing to free. */
  kSteps
};

extern const char* const kStepNames[kSteps];

typedef struct Cell {
  size_t size;
  size_t alignment; /* 1 is none. */
  size_t count;
} Cell;

typedef struct Probe {
  /* Called around what is to be measured. */
  void (*start)(void);
  void (*stop)(enum Step step, size_t calls);
  /* glibc lacks these two. */
  void* (*aligned_realloc)(void* block, size_t size, size_t alignment);
  symalloc_usage (*usage)(void);
} Probe;

/* Takes kFill, and each step whose bit is set. Leaves the blocks live, so give it a process of its
 * own. Needs up to 2 * count * size of address space, with the size rounded up to the alignment. */
void take_steps(Cell cell, unsigned steps, const Probe* probe);

#ifdef __cplusplus
}
#endif

#endif /* TESTS_COST_STEPS_H_ */
