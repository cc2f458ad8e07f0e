// Threads. No call here changes errno or is a cancellation point.
#pragma once

#include <atomic>
#include <cstdint>

namespace symalloc::os {

// Names a thread for as long as it runs. Never 0.
uint64_t this_thread_identity();

// True only if the thread was one of this process's, and has certainly ended.
bool has_ended(uint64_t thread_identity);

// Whether another thread runs now. False if that cannot be told.
bool has_other_threads();

// Whether the main thread has called pthread_exit, and the caller is the only one left.
bool is_last_thread();

// Starts a detached thread that receives no signals. Takes glibc's locks, and calls calloc.
bool start_background_thread(void* (*run)(void*));

// Lets any other thread run, for some microseconds.
void sleep_briefly();

// Returns after the time, or earlier once `word` is no longer `expected` and wake() was called.
void sleep_unless_changed(std::atomic<uint32_t>& word, uint32_t expected, uint64_t milliseconds);
void wake(std::atomic<uint32_t>& word);

}  // namespace symalloc::os
