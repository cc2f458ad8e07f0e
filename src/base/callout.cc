#include "src/base/callout.h"

namespace symalloc {

constinit NoFastPathData no_fast_path_data{};
SYMALLOC_THREAD_LOCAL void* fast_path_data = &no_fast_path_data;
SYMALLOC_THREAD_LOCAL bool is_in_callout = false;

}  // namespace symalloc
