// Which parts of the C++ runtime were in sight when this code was linked or loaded. A static link
// takes only the parts that the program uses.
#pragma once

namespace symalloc::api {

bool can_get_new_handler();
bool can_catch();
bool can_throw();  // std::bad_alloc, that is.

}  // namespace symalloc::api
