#!/usr/bin/python3 -B
"""The harness: its arithmetic on made-up results, and a real run of each kind of row."""

import json
import os
import re
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path
from typing import Any

OTHER_ROWS = ("operations", "instructions", "latency", "startup", "contention")
RESULTS = "tests/bench/results_v1.json"


class HarnessCase(unittest.TestCase):
    def setUp(self) -> None:
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))

    def bench(self, *arguments: str, status: int = 0) -> str:
        """Returns what it printed, with single spaces between the columns."""
        process = subprocess.run(
            [sys.executable, "-B", "bench/harness/main.py", "--binaries=.", *arguments],
            env=os.environ | {"MPLCONFIGDIR": str(self.folder)}, stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT, text=True, check=False)
        self.assertEqual(process.returncode, status, process.stdout)
        return "\n".join(" ".join(line.split()) for line in process.stdout.splitlines())

    def measure(self, rows: str, allocators: str) -> Any:
        file = self.folder / "results.json"
        self.bench(f"--rows={rows}", f"--only={allocators}", "-n1", f"--json={file}")
        return json.loads(file.read_text())


class Reports(HarnessCase):
    def test_ratios_are_to_the_best_peer_that_ran(self) -> None:
        lines = self.bench("--load", RESULTS, status=1).splitlines()
        for line in [
            "work/1 200 ±25% 800 400 10.0 fast 2.00",
            "work/2 failed 800 100 10.0 lean 0.12",
            "symalloc 0.50 2.00 work/1 3.00 9.00 work/2 2",  # Against the best of each row.
            "lean 0.25 0.50 work/1 3.00 9.00 work/2 2",  # symalloc against one peer.
            "work/2 failed 1.00 4.00 1.00",  # Against one thread.
            "malloc, instructions 20.0 40.0 15.0 16.0 fast 0.75",
            "work/64 2,500 20 3,000 400 64 central/pool.cc:1",
            "work/2 fast signal 11 (Segmentation fault)",
        ]:
            self.assertIn(line, lines)

    def test_updates_a_page_between_its_markers(self) -> None:
        page = self.folder / "page.md"
        page.write_text("before\n<!-- results -->\nstale\n<!-- /results -->\nafter\n")
        self.bench("--load", RESULTS, f"--page={page}", status=1)
        self.assertRegex(page.read_text(), r"(?s)^before\n<!-- results -->\nMedians of 3 .*"
                         r"\| work/1 \| 200 ±25% \|.*\|\n<!-- /results -->\nafter\n$")
        self.assertNotIn("stale", page.read_text())
        self.assertIn(">lean</text>", (self.folder / "page.svg").read_text())

    def test_mistakes_are_named(self) -> None:
        newer = self.folder / "newer.json"
        newer.write_text('{"format": "symalloc-bench", "version": 2}')
        self.assertIn("not in version 1", self.bench(f"--load={newer}", status=1))
        self.assertIn("no row matches", self.bench("--rows=nothing", status=1))
        self.assertIn("no such file", self.bench("--rows=startup", "--peer=x=y.so", status=2))

    def test_the_counter_finds_known_sharing(self) -> None:
        process = subprocess.run(["tests/bench/counter_subject"], capture_output=True, check=True)
        counts = json.loads(process.stderr)
        del counts["busiest_code"]
        self.assertEqual(counts, {"calls": 300, "atomics": 600, "handovers": 4,
                                  "shared_writes": 600, "busiest_atomics": 300,
                                  "busiest_threads": 3})


class Runs(HarnessCase):
    def test_every_row_prints_the_same_on_symalloc_and_glibc(self) -> None:
        names = [name for name in self.bench("--list").split() if name not in OTHER_ROWS]
        # Each workload once, at its highest thread count.
        chosen = {name.partition("/")[0]: name for name in names}.values()
        rows = self.measure("|".join(f"^{re.escape(name)}$" for name in chosen), "glibc,symalloc")
        self.assertEqual(list(rows["rows"]), list(chosen))

    def test_every_figure_is_measured(self) -> None:
        figures = self.measure("operations|instructions|latency|startup", "symalloc")["figures"]
        self.assertLessEqual({"malloc_free/64 ÷ bare_free_list", "malloc + free, instructions",
                              "99.99th percentile of a call, ns", "start-up and exit, µs"},
                             figures.keys())
        for figure in figures.values():
            self.assertGreater(min(figure["symalloc"]["samples"]), 0)

    def test_the_counted_build_sees_every_call(self) -> None:
        command = ["bench/contention/counted_workloads", "false_sharing_active", "2"]
        process = subprocess.run(command, capture_output=True, check=True)
        pairs = int(process.stdout) // 1000  # The checksum counts 1,000 writes to each block.
        self.assertAlmostEqual(json.loads(process.stderr)["calls"], 2 * pairs, delta=100)


if __name__ == "__main__":
    unittest.main()
