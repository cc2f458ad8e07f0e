# shellcheck shell=bash
# The compiler, the assembler and the linker must make the same bytes, and those must run.

cat >words.cc <<'END'
#include <iostream>
#include <map>
#include <string>
#include <vector>

int main() {
  std::map<std::string, std::vector<int>> places;
  int place = 0;
  for (std::string word; std::cin >> word;) places[word].push_back(place++);
  std::cout << places.size() << " words, " << places["std::cout"].size() << " cout\n";
}
END
g++ -std=c++20 -O2 -c words.cc
g++ words.o -o words
sha256sum words.o words
./words <words.cc
