#!/usr/bin/python3 -B
"""The harness on real runs: each kind of row, two builds, and allocators that misbehave."""

import json
import os
import re
import shutil
import subprocess
import sys
import unittest
from typing import Any

from harness_case import HarnessCase

sys.path.append("bench/harness")
import suites  # noqa: E402

FIGURES = ("operations", "heaps", "placement", "instructions", "latency", "startup",
           "kept_after_trim", "mapped_after_burst", "address_space_for_growth")
QUICK_ROW = "fibre_stacks_4m/1"
INTERVAL = r"\d+\.\d\d \[\d+\.\d\d, \d+\.\d\d\]"


class RunCase(HarnessCase):
    def measure(self, *arguments: str, status: int = 0) -> Any:
        file = self.folder / "results.json"
        self.report = self.bench(f"--json={file}", *arguments, status=status)
        self.assertTrue(self.report.endswith(self.bench(f"--load={file}", status=status)))
        return json.loads(file.read_text())


class Rows(RunCase):
    def test_every_row_prints_the_same_on_symalloc_and_glibc(self) -> None:
        names = [name for name in self.bench("--list").split()
                 if name not in (*FIGURES, "contention")]
        # Each workload once, at its highest thread count.
        chosen = {name.partition("/")[0]: name for name in names}.values()
        pattern = "|".join(f"^{re.escape(name)}$" for name in chosen)
        results = self.measure(f"--rows={pattern}", "--only=glibc,symalloc", "-n1")
        self.assertEqual(list(results["rows"]), list(chosen))
        self.assertRegex(self.report, r"(?m)^python .* turns$")
        self.assertRegex(self.report, r"(?m)^redis .* plain$")

    def test_every_workload_is_listed(self) -> None:
        for program, threads in suites.WORKLOADS, suites.TBB, suites.FOOTPRINT, suites.LEFTOVERS:
            self.assertEqual(subprocess.check_output([program, "--list"], text=True).split(),
                             list(threads))

    def test_a_workload_of_the_users_with_a_setting_for_one_peer(self) -> None:
        log = self.folder / "the log"
        results = self.measure(f"--workload=my app=sh -c 'echo \"$SETTING\" >>\"{log}\"; echo $$'",
                               "--peer=tuned=jemalloc", "--env=tuned:SETTING=1", "-n3",
                               "--only=jemalloc,tuned,symalloc")
        self.assertEqual(list(results["rows"]), ["my app"])
        self.assertEqual(log.read_text().count("1"), 3)
        self.assertRegex(self.report, rf"(?m)^my app .* {INTERVAL} 3 plain$")
        self.assertRegex(self.report, r"(?m)^tuned jemalloc \d.* SETTING=1$")
        row = self.measure("--workload=bad=false", "--only=symalloc", status=1)["rows"]["bad"]
        self.assertEqual(row, {"symalloc": {"failure": "exit status 1"}})

    def test_a_setting_reaches_its_allocator_in_the_benchmarks_own_rows(self) -> None:
        row = self.measure("--rows=^random_set/1$", "--peer=tight=symalloc", "-n1",
                           "--env=tight:SYMALLOC_HARD_LIMIT=8M", "--only=symalloc,tight",
                           status=1)["rows"]["random_set/1"]
        self.assertEqual([name for name in row if "failure" in row[name]], ["tight"])

    def test_every_figure_is_measured(self) -> None:
        figures = self.measure("--rows=" + "|".join(FIGURES), "--only=symalloc", "-n1")["figures"]
        self.assertLessEqual({"malloc_free/4096, ns", "malloc_free/1048576, ns",
                              "equal_arrays/524288 ÷ staggered_arrays/524288",
                              "heap/10, ns", "pmr_monotonic/10000, ns",
                              "malloc + free, instructions", "99.99th percentile of a call, ns",
                              "start-up and exit, µs", "kept_after_trim, MiB"}, figures.keys())
        for figure in figures.values():
            self.assertGreater(min(figure["symalloc"]["samples"]), 0)

    def test_a_tbb_row_reaches_the_allocator_that_it_names(self) -> None:
        # Out of its sight, the map's 100,000 entries would not count towards symalloc's limit.
        os.environ["SYMALLOC_HARD_LIMIT"] = "8M"
        self.addCleanup(os.environ.pop, "SYMALLOC_HARD_LIMIT")
        # Under another name it is a peer like any other, which is reached through malloc.
        shutil.copy("src/api/libsymalloc.so.0", self.folder)
        shutil.copy("src/api/libsymalloc_proxy.so.0", self.folder / "libpeer.so")
        row = self.measure("--rows=^tbb_hash_map/1", f"--peer=peer={self.folder}/libpeer.so", "-n1",
                           "--only=symalloc,peer,onetbb", status=1)["rows"]["tbb_hash_map/1"]
        self.assertIn("bad_alloc", row["symalloc"]["failure"])
        self.assertIn("bad_alloc", row["peer"]["failure"])
        self.assertIn("seconds", row["onetbb"])

    def test_huge_pages_can_be_turned_off(self) -> None:
        results = self.measure("--rows=^random_set/1$", "--only=symalloc", "-n1", "--no-huge-pages")
        ours = results["rows"]["random_set/1"]["symalloc"]
        self.assertGreater(ours["page_faults"][0] * os.sysconf("SC_PAGESIZE"),
                           0.9 * ours["peak_bytes"][0])
        self.assertIn("with huge pages off for every allocator", self.report)


class Rounds(RunCase):
    def test_each_peer_plays_its_rounds_beside_symalloc(self) -> None:
        results = self.measure(f"--rows={QUICK_ROW}", "--only=glibc,jemalloc,symalloc", "-n3")
        row = results["rows"][QUICK_ROW]
        besides = [row[peer]["beside"]["seconds"] for peer in ("glibc", "jemalloc")]
        self.assertEqual([len(each) for each in besides], [3, 3])
        self.assertCountEqual(row["symalloc"]["seconds"], sum(besides, []))
        self.assertRegex(self.report, rf"(?m)^{QUICK_ROW} .* {INTERVAL} 3 turns$")

    def test_extra_rounds_go_to_the_best_peer_alone(self) -> None:
        results = self.measure(f"--rows={QUICK_ROW}", "--only=glibc,hoards,symalloc", "-n1",
                               "--peer=hoards=tests/bench/libhoards.so", "--extra-seconds=1e-6")
        row = results["rows"][QUICK_ROW]
        self.assertGreater(row["hoards"]["peak_bytes"][0], row["glibc"]["peak_bytes"][0] + 2**23)
        self.assertEqual([len(row[peer]["seconds"]) for peer in ("glibc", "hoards")], [3, 1])

    def test_an_allocator_that_crashes_or_prints_something_else_gets_no_figure(self) -> None:
        peers = [f"--peer={name}=tests/bench/lib{name}.so" for name in ("crashes", "talks")]
        row = self.measure(f"--rows={QUICK_ROW}", "--only=talks,crashes,glibc,symalloc", "-n2",
                           *peers, status=1)["rows"][QUICK_ROW]
        self.assertEqual({name: each.get("failure") for name, each in row.items()}, {
            "symalloc": None, "glibc": None, "crashes": "signal 6 (Aborted)",
            "talks": "its output differs from that of most runs"})

    def test_peers_are_still_measured_when_symalloc_fails(self) -> None:
        row = self.measure(f"--rows={QUICK_ROW}", "--only=glibc,symalloc", "-n2",
                           "--peer=symalloc=tests/bench/libcrashes.so", status=1)["rows"][QUICK_ROW]
        self.assertEqual(row["symalloc"], {"failure": "signal 6 (Aborted)"})
        self.assertEqual(len(row["glibc"]["seconds"]), 2)

    def test_a_comparison_of_two_builds_ends_by_naming_what_changed(self) -> None:
        other = self.folder / "other"
        shutil.copytree("src/api", other)
        (other / "libsymalloc_proxy.so.0").unlink()
        shutil.copy("tests/bench/libhoards.so", other / "libsymalloc_proxy.so.0")
        self.measure("--against=old", f"--against-build={other}", "--rows=^pointer_chase", "-n4")
        self.assertRegex(self.report, "Really changed since symalloc@old:\n(.*\n)?"
                         rf"pointer_chase/1: {INTERVAL}, less memory$")

    def test_mistakes_are_named(self) -> None:
        self.assertIn("no row matches", self.bench("--rows=nothing", status=1))
        self.assertIn("no such file", self.bench("--rows=startup", "--peer=x=y.so", status=2))
        self.assertIn("expected NAME=COMMAND", self.bench("--workload=true", status=2))
        self.assertIn("has that name", self.bench("--workload=redis=true", status=1))
        self.assertIn("no --peer", self.bench("--against=HEAD", "--only=glibc", status=2))


class Contention(unittest.TestCase):
    def test_the_counter_finds_known_sharing(self) -> None:
        process = subprocess.run(["tests/bench/counter_subject"], capture_output=True, check=True)
        counts = json.loads(process.stderr)
        del counts["busiest_code"]
        self.assertEqual(counts, {"calls": 300, "atomics": 600, "handovers": 4,
                                  "shared_writes": 600, "busiest_atomics": 300,
                                  "busiest_threads": 3})

    def test_no_line_is_busy_among_many_threads_that_take_turns(self) -> None:
        for workload in ("false_sharing_passive", "random_set"):
            process = subprocess.run(["bench/contention/counted_workloads", workload, "256"],
                                     env={"COUNTED_CORES": "256"}, capture_output=True, check=True)
            counts = json.loads(process.stderr)
            self.assertLessEqual(1000 * counts["busiest_atomics"], 10 * counts["calls"], workload)

    def test_the_counted_build_sees_every_call(self) -> None:
        command = ["bench/contention/counted_workloads", "false_sharing_active", "2"]
        process = subprocess.run(command, capture_output=True, check=True)
        pairs = int(process.stdout) // 200  # The checksum counts 200 additions to each block.
        self.assertAlmostEqual(json.loads(process.stderr)["calls"], 2 * pairs, delta=500)


if __name__ == "__main__":
    unittest.main()
