"""The programs of workloads, and the numbers of threads that each workload runs on."""

from typing import NamedTuple

# A workload that is listed at so many threads is one that can use a large machine.
MANY_THREADS = 16


class Suite(NamedTuple):
    program: str  # In Bazel's output tree.
    threads: dict[str, list[int]]


WORKLOADS = Suite("bench/workloads/workloads", {
    "tiny_blocks": [1, 2, 16],
    "small_batches": [1, 2, 16],
    "random_set": [1, 2, 16],
    "medium_sizes": [1, 2, 16],
    "partly_written": [1, 2, 16],
    "barely_written": [1, 2],
    "phases": [1, 2],
    "large_buffers": [1, 2, 16],
    "huge_blocks": [1],
    "realloc_growth": [1, 2, 16],
    "page_appends": [1],
    "producer_consumer": [2, 16],
    "many_to_many": [16],
    "server": [1, 2, 16],
    "false_sharing_active": [2, 16],
    "false_sharing_passive": [2, 16],
    "containers": [1, 2, 16],
    "pointer_chase": [1],
    "arrays_in_step": [1],
})

TBB = Suite("bench/tbb/tbb", {
    "tbb_pipeline": [2],
    "tbb_hash_map": [1, 2],
    "tbb_containers": [2],
    "scalable_containers": [1, 2],
    "scalable_calls": [1, 2],
    "small_pools": [1, 2],
    "large_pools": [1],
})

FOOTPRINT = Suite("bench/footprint/footprint", {
    "fibre_stacks_96k": [1],
    "fibre_stacks_512k": [1],
    "fibre_stacks_4m": [1],
    "sparse_calloc": [1],
    "evicting_cache": [1],
    "evicting_cache_small": [1],
    "sleeping_threads": [250],
    "array_cycles": [1],
    "scattered_survivors": [1],
})

LEFTOVERS = Suite("bench/footprint/leftovers", {
    "kept_after_trim": [1],
    "mapped_after_burst": [1],
    "address_space_for_growth": [1],
})
