#define _GNU_SOURCE
#include "tests/cost/steps.h"

#include <malloc.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>

const char* const kStepNames[kSteps] = {"fill",    "refill",   "misfit", "realloc",
                                        "aligned", "mallinfo", "usage",  "trim"};

/* The same at any count, so that only the heap around them differs. */
enum { kBuffers = 4, kGrowths = 64, kQueries = 10 };

static void* granted(void* block) {
  if (block != NULL && block != MAP_FAILED) return block;
  fputs("out of memory\n", stderr);
  abort();
}

static void* allocate(size_t size, size_t alignment) {
  if (alignment == 1) return granted(malloc(size));
  void* block = NULL;
  return granted(posix_memalign(&block, alignment, size) == 0 ? block : NULL);
}

/* An aligned block's hole reaches to the next aligned address. */
static size_t stride(Cell cell) {
  return (cell.size + cell.alignment - 1) / cell.alignment * cell.alignment;
}

/* Like every step, returns the number of calls that it made. */
static size_t fill(void** blocks, Cell cell) {
  for (size_t i = 0; i < cell.count; ++i) blocks[i] = allocate(cell.size, cell.alignment);
  return cell.count;
}

static size_t replace_every_other(void** blocks, Cell cell, size_t size) {
  for (size_t i = 1; i < cell.count; i += 2) free(blocks[i]);
  for (size_t i = 1; i < cell.count; i += 2) blocks[i] = allocate(size, cell.alignment);
  return cell.count / 2 * 2;
}

/* Enough in all for a buffer to run into its neighbour, but a page at most. */
static size_t bytes_per_growth(Cell cell) {
  const size_t bytes = 2 * stride(cell) / kGrowths + 1;
  return bytes < 4096 ? bytes : 4096;
}

/* The buffers are new blocks, as one with a hole after it might never have to search. */
static size_t grow(Cell cell, void* (*aligned_realloc)(void*, size_t, size_t)) {
  void* buffers[kBuffers];
  fill(buffers, (Cell){cell.size, cell.alignment, kBuffers});
  for (size_t growth = 1; growth <= kGrowths; ++growth) {
    const size_t size = cell.size + growth * bytes_per_growth(cell);
    for (size_t i = 0; i < kBuffers; ++i) {
      buffers[i] = granted(aligned_realloc ? aligned_realloc(buffers[i], size, cell.alignment)
                                           : realloc(buffers[i], size));
    }
  }
  return kBuffers * (1 + kGrowths);
}

static size_t take_step(enum Step step, void** blocks, Cell cell, const Probe* probe) {
  switch (step) {
    case kFill:
      return fill(blocks, cell);
    case kRefill:
      return replace_every_other(blocks, cell, cell.size);
    case kMisfit:
      return replace_every_other(blocks, cell, stride(cell) + stride(cell) / 4 + 1);
    case kRealloc:
      return grow(cell, NULL);
    case kAlignedRealloc:
      return grow(cell, probe->aligned_realloc);
    case kMallinfo:
      for (int i = 0; i < kQueries; ++i) mallinfo2();
      return kQueries;
    case kUsage:
      for (int i = 0; i < kQueries; ++i) probe->usage();
      return kQueries;
    default:
      for (int i = 0; i < kQueries; ++i) malloc_trim(0);
      return kQueries;
  }
}

void take_steps(Cell cell, unsigned steps, const Probe* probe) {
  /* Apart from the heap, and faulted in before the first step. */
  void** blocks = granted(mmap(NULL, cell.count * sizeof(void*), PROT_READ | PROT_WRITE,
                               MAP_PRIVATE | MAP_ANONYMOUS | MAP_POPULATE, -1, 0));
  for (enum Step step = kFill; step < kSteps; ++step) {
    if (step != kFill && (steps >> step & 1) == 0) continue;
    /* The first of these tidies up after the earlier steps, once, at a cost that is theirs. */
    if (step >= kRealloc) take_step(step, blocks, cell, probe);
    probe->start();
    probe->stop(step, take_step(step, blocks, cell, probe));
  }
}
