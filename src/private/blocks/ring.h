#pragma once

#include "src/base/assertion.h"

namespace symalloc {

// A list of nodes that have a `next` and a `previous` of their own. All zero, it is empty.
template <typename Node>
class Ring {
 public:
  Node* front() const { return front_; }
  Node* after(const Node& node) const { return node.next == front_ ? nullptr : node.next; }

  void push_back(Node& node) {
    if (front_ == nullptr) {
      front_ = node.next = node.previous = &node;
      return;
    }
    SYMALLOC_ASSERT(front_ != &node && front_->previous != &node);
    node.next = front_;
    node.previous = front_->previous;
    node.previous->next = node.next->previous = &node;
  }

  void push_front(Node& node) {
    push_back(node);
    front_ = &node;
  }

  void rotate() { front_ = front_->next; }

  void insert_after(Node& listed, Node& node) {
    node.previous = &listed;
    node.next = listed.next;
    node.previous->next = node.next->previous = &node;
  }

  void remove(Node& node) {
    SYMALLOC_ASSERT(front_ != nullptr && node.next->previous == &node &&
                    node.previous->next == &node);
    if (front_ == &node) front_ = after(node);
    node.previous->next = node.next;
    node.next->previous = node.previous;
  }

 private:
  Node* front_ = nullptr;
};

}  // namespace symalloc
