#include "src/symmetric/transport/stream_flusher.h"

#include <cstdio>
#include <span>

#include "src/symmetric/transport/quiet_thread.h"

namespace symalloc::transport {
namespace {

void take(sem_t& semaphore) {
  while (sem_wait(&semaphore) != 0) continue;
}

}  // namespace

StreamFlusher::StreamFlusher(const Node& node)
    : count_(node.size()),
      mailboxes_(node.communicator(), count_ * sizeof(Mailbox)),
      own_(mailboxes_.as<Mailbox>()[node.own_index()]) {
  sem_init(&own_.asked, /*pshared=*/1, 0);
  sem_init(&own_.flushed, /*pshared=*/1, 0);
  thread_ = start_quiet_thread("symalloc-flush", [this] {
    for (take(own_.asked); !stopping_; take(own_.asked)) {
      fflush(nullptr);
      sem_post(&own_.flushed);
    }
  });
}

StreamFlusher::~StreamFlusher() {
  stopping_ = true;
  sem_post(&own_.asked);
  thread_.join();
}

void StreamFlusher::flush_node() {
  const std::span mailboxes(mailboxes_.as<Mailbox>(), count_);
  for (Mailbox& mailbox : mailboxes) sem_post(&mailbox.asked);
  for (Mailbox& mailbox : mailboxes) take(mailbox.flushed);
}

}  // namespace symalloc::transport
