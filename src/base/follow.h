// Code that measures the heap also runs in the symalloc command, on copies of another process's
// objects. So it passes each pointer that it finds in them through a function, `follow`, which
// returns the object or a copy of it. A copy may be torn, and its fields need checking.
#pragma once

namespace symalloc {

struct FollowHere {
  template <typename T>
  T* operator()(T* pointer) const {
    return pointer;
  }
};

}  // namespace symalloc
