// Threads. No call here changes errno or is a cancellation point.
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>

namespace symalloc::os {

// Names a thread for as long as it runs. Never 0. In a sandbox all have one name, which never ends.
uint64_t this_thread_identity();

// True only if the thread was one of this process's, and has certainly ended.
bool has_ended(uint64_t thread_identity);

// Whether libc says that the process has never started a thread. Costs no system call.
bool is_single_threaded();

// Whether another thread runs now, and whether none does. Both are false if that cannot be told.
bool has_other_threads();
bool is_only_thread();

// How many cores the main thread may run on, or 1 if that cannot be told.
size_t core_count();

// In a sandbox these two return at once. The first lets a thread of the same priority have the
// core, and the second any thread, for some microseconds.
void yield();
void sleep_briefly();

// The rest is for one thread of our own, and makes its system calls in a sandbox too.

// Whether the main thread has called pthread_exit, and the caller is the only one left.
bool is_last_thread();

// The first call notes the cores on which the main thread may run.
void note_cores();

// Starts a detached thread that receives no signals. It has the usual scheduling policy and those
// cores, whatever the caller has. Takes glibc's locks, and calls calloc.
bool start_background_thread(void* (*run)(void*));

// For that thread, before anything else.
void become_background_thread(const char* name);
// Whether this process has it, though it may have returned from its function.
bool has_background_thread();

// Returns after the time, or earlier once `word` is no longer `expected` and wake() was called.
void sleep_unless_changed(std::atomic<uint32_t>& word, uint32_t expected, uint64_t milliseconds);
void wake(std::atomic<uint32_t>& word);

}  // namespace symalloc::os
