#include <tbb/concurrent_hash_map.h>
#include <tbb/concurrent_map.h>
#include <tbb/concurrent_queue.h>
#include <tbb/concurrent_unordered_map.h>
#include <tbb/concurrent_vector.h>
#include <tbb/global_control.h>
#include <tbb/parallel_pipeline.h>
#include <tbb/parallel_reduce.h>
#include <tbb/task_arena.h>

#include <string>

#include "bench/tbb/workloads.h"
#include "bench/workloads/toolkit.h"

namespace symalloc::bench {
namespace {

using Text = std::basic_string<char, std::char_traits<char>, tbb::tbb_allocator<char>>;
using Texts = std::vector<Text, tbb::tbb_allocator<Text>>;

template <typename Work>
uint64_t in_arena(size_t threads, const Work& work) {
  const tbb::global_control limit(tbb::global_control::max_allowed_parallelism, threads);
  return tbb::task_arena(static_cast<int>(threads)).execute(work);
}

// Adds up work(0) to work(count - 1), on whichever threads the scheduler picks.
template <typename Work>
uint64_t parallel_sum(size_t count, const Work& work) {
  return tbb::parallel_reduce(
      tbb::blocked_range<size_t>(0, count), uint64_t{0},
      [&](const tbb::blocked_range<size_t>& range, uint64_t sum) {
        for (size_t i = range.begin(); i < range.end(); ++i) sum += work(i);
        return sum;
      },
      std::plus<>());
}

Text text_for(size_t seed) { return Text(Random(seed).skewed(16, 512), 'a'); }

uint64_t fill_and_read_containers(size_t first_key) {
  constexpr size_t kKeys = 10'000;
  tbb::concurrent_unordered_map<size_t, Text> by_hash;
  tbb::concurrent_map<size_t, Text> in_order;
  tbb::concurrent_vector<Text> log;
  tbb::concurrent_queue<Text> queue;
  uint64_t sum = parallel_sum(kKeys, [&](size_t i) {
    const Text text = text_for(first_key + i);
    by_hash.emplace(first_key + i, text);
    if (i % 4 == 0) in_order.emplace(first_key + i, text);
    log.push_back(text);
    queue.push(text);
    return text.size();
  });
  sum += parallel_sum(kKeys, [&](size_t i) {
    Text text;
    if (!queue.try_pop(text)) fail("a message was lost");
    return text.size() + log[i].size() + by_hash.at(first_key + i).size();
  });
  return sum + in_order.size();
}

}  // namespace

// Pages are read in order, split into fields on any thread, and counted in order. So one stage
// frees what another made, often on another thread.
uint64_t tbb_pipeline(Crew crew) {
  return in_arena(crew.threads, [&] {
    size_t pages_left = 20'000;
    Random random(0);
    uint64_t sum = 0;
    const auto read = [&](tbb::flow_control& flow) {
      if (pages_left-- == 0) flow.stop();
      return Text(random.skewed(2 * kKiB, 64 * kKiB), 'a');
    };
    const auto split = [](const Text& page) {
      Random widths(page.size());
      Texts fields;
      for (size_t at = 0; at < page.size(); at += fields.back().size()) {
        fields.push_back(page.substr(at, widths.skewed(16, 256)));
      }
      return fields;
    };
    const auto count = [&](const Texts& fields) {
      for (const Text& field : fields) sum += field.size() + (field.back() == 'a' ? 1 : 0);
    };
    tbb::parallel_pipeline(
        4 * crew.threads,
        tbb::make_filter<void, Text>(tbb::filter_mode::serial_in_order, read) &
            tbb::make_filter<Text, Texts>(tbb::filter_mode::parallel, split) &
            tbb::make_filter<Texts, void>(tbb::filter_mode::serial_in_order, count));
    return sum;
  });
}

// A table of sessions. In each round, half of them end and as many begin.
uint64_t tbb_hash_map(Crew crew) {
  constexpr size_t kPerRound = 50'000;
  return in_arena(crew.threads, [] {
    using Sessions = tbb::concurrent_hash_map<size_t, Text>;
    Sessions sessions;
    uint64_t sum = 0;
    for (size_t round = 0; round < 12; ++round) {
      sum += parallel_sum(kPerRound, [&](size_t i) -> size_t {
        const size_t key = round * kPerRound + i;
        sessions.emplace(key, text_for(key));
        if (round < 2) return 0;
        // In another order than they began in. The factor is prime, so that each key comes once.
        Sessions::accessor old;
        if (!sessions.find(old, (round - 2) * kPerRound + i * 7'919 % kPerRound)) {
          fail("a session was lost");
        }
        const size_t size = old->second.size();
        sessions.erase(old);
        return size;
      });
    }
    return sum;
  });
}

uint64_t tbb_containers(Crew crew) {
  return in_arena(crew.threads, [] {
    uint64_t sum = 0;
    for (size_t round = 0; round < 24; ++round) sum += fill_and_read_containers(round << 20);
    return sum;
  });
}

}  // namespace symalloc::bench
