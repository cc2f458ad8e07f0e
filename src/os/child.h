#pragma once

namespace symalloc::os {

// Calls `work` in a new process that shares this one's memory, and returns once that has ended or
// has called exec. The result is its id, or negative. It has every signal blocked, runs on `stack`,
// and no handler of fork hears of it.
long start_child(int (*work)(void* context), void* context, void* stack_end);

// Whether it ended with status 0.
bool wait_for_child(long id);

}  // namespace symalloc::os
