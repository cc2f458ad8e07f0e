// Three threads, one after the other, each making 100 calls.
#include <thread>

void known_call(int thread);

int main() {
  for (int thread = 0; thread < 3; ++thread) {
    std::thread([thread] {
      for (int call = 0; call < 100; ++call) known_call(thread);
    }).join();
  }
}
