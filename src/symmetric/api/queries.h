#pragma once

namespace symalloc::shmem {

bool is_pe(const char* routine, int pe);
bool is_accessible(const char* routine, const void* object, int pe);

// Null unless the object is symmetric and the PE is on this node.
void* direct_pointer(const char* routine, const void* object, int pe);

}  // namespace symalloc::shmem
