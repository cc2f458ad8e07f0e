// This side of src/policy/heap_link.h. The calls do nothing until a symmetric heap has started.
#pragma once

namespace symalloc::entry {

bool trim_symmetric_heap();  // Whether anything was released.
void tidy_symmetric_heap();

}  // namespace symalloc::entry
