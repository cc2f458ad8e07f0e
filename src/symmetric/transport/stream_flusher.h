// Lets one PE flush the stdio streams of its whole node, whatever the others are doing, before it
// ends the job. The launcher kills them, and they would lose what they have buffered.
#pragma once

#include <semaphore.h>

#include <atomic>
#include <thread>

#include "src/symmetric/transport/node.h"

namespace symalloc::transport {

class StreamFlusher {
 public:
  explicit StreamFlusher(const Node& node);  // Collective.
  StreamFlusher(const StreamFlusher&) = delete;
  StreamFlusher& operator=(const StreamFlusher&) = delete;
  ~StreamFlusher();

  void flush_node();

 private:
  struct Mailbox {
    sem_t asked;
    sem_t flushed;
  };

  size_t count_;
  CommonMemory mailboxes_;
  Mailbox& own_;
  std::atomic<bool> stopping_ = false;
  std::thread thread_;  // Asleep until asked.
};

}  // namespace symalloc::transport
