// At exit, lists the blocks of checked mode that nothing points to.
#pragma once

namespace symalloc::inspect::leaks {

// False if there is no memory. Safe inside malloc.
bool start();

// For each allocation: before the mode is known, and after start(). The first returns its block.
void* note_early_block(void* block);
void note_thread();

// From a handler of exit. It may end the process, with the status that stands for leaks.
void report();

}  // namespace symalloc::inspect::leaks
