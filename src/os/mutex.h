#pragma once

#include <pthread.h>

namespace symalloc::os {

// For std::lock_guard; std::mutex would need libstdc++. The process's heap takes none of these.
class Mutex {
 public:
  void lock() { pthread_mutex_lock(&mutex_); }
  void unlock() { pthread_mutex_unlock(&mutex_); }

 private:
  pthread_mutex_t mutex_ = PTHREAD_MUTEX_INITIALIZER;
};

}  // namespace symalloc::os
