// A C++ module for a C host. Each function returns 0 if all is well.
#include <dlfcn.h>

#include <cstdio>
#include <sstream>
#include <string>

extern "C" int trade_strings_with_runtime() {
  std::istringstream input(std::string(100'000, 'a'));
  // Made here, grown by getline, which is compiled into the runtime, and freed here.
  std::string line(100, 'b');
  std::getline(input, line);
  return line == std::string(100'000, 'a') ? 0 : 1;
}

extern "C" int trade_strings_beside_proxy() {
  if (dlopen("libsymalloc_proxy.so.0", RTLD_LAZY | RTLD_NOLOAD) != nullptr) {
    return trade_strings_with_runtime();
  }
  std::puts("the module is not linked with the proxy");
  return 1;
}
