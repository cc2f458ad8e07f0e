#include "src/symmetric/heap/mappings.h"

#include <fstream>
#include <locale>

namespace symalloc::symmetric {

std::vector<Mapping> read_mappings() {
  std::vector<Mapping> mappings;
  std::ifstream file("/proc/self/maps");
  file.imbue(std::locale::classic());
  Mapping mapping;
  char dash = 0;
  std::string rest;
  while (file >> std::hex >> mapping.addresses.begin >> dash >> mapping.addresses.end >>
             mapping.permissions &&
         std::getline(file, rest)) {
    mappings.push_back(mapping);
  }
  return mappings;
}

}  // namespace symalloc::symmetric
