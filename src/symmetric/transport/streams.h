#pragma once

namespace symalloc::transport {

// As fflush(nullptr), but it passes over a stream that another thread holds for long. One that is
// blocked in fgets holds its own for ever.
void flush_streams();

}  // namespace symalloc::transport
