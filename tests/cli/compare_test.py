#!/usr/bin/python3 -B
"""`symalloc compare`, on real programs and real allocators."""

import os
import pty
import subprocess
import sys
import unittest
from pathlib import Path
from xml.etree import ElementTree

from installed import MIB, PROXY, SUBJECT, TWO, CompareCase

ON_SYMALLOC = f'case "$LD_PRELOAD" in *{PROXY}*)'


class Compare(CompareCase):
    def test_each_installed_allocator_really_serves_malloc(self) -> None:
        results = self.compare("-n", "2", "--keep-output", "--", SUBJECT)
        self.assertEqual(self.document["format"], "symalloc-compare")
        self.assertEqual(self.document["version"], 1)
        self.assertLessEqual({"glibc", "symalloc"}, results.keys())
        for name, result in results.items():
            self.assertEqual(result["outputs"], [result["library"] + "\n"] * 2)
            self.assertRegex(self.table, f"\n{name} +[0-9.]+ +±")

    def test_figures_are_the_programs_own(self) -> None:
        small = self.compare(*TWO, "-n", "1", SUBJECT)["glibc"]
        large = self.compare(*TWO, "-n", "1", SUBJECT, "32")["glibc"]
        # Had the peak been inherited from the command, it would be several MiB.
        self.assertLess(small["peak_bytes"]["median"], 2.5 * MIB)
        growth = large["peak_bytes"]["median"] - small["peak_bytes"]["median"]
        self.assertAlmostEqual(growth, 32 * MIB, delta=2 * MIB)
        self.assertGreater(large["page_faults"]["median"], small["page_faults"]["median"])
        slept = self.compare(*TWO, "-n", "1", "sleep", "0.1")["glibc"]
        self.assertGreaterEqual(slept["seconds"]["median"], 0.1)

    def test_the_peak_is_of_all_processes_and_counts_shared_pages_once(self) -> None:
        workers = f"for n in 1 2 3 4; do {SUBJECT} 100 1500 & done; wait"
        forks = "import os, time; data = b'x' * (100 << 20); os.fork(); os.fork(); time.sleep(1)"
        for size, *command in (400, "sh", "-c", workers), (100, sys.executable, "-S", "-c", forks):
            result = self.compare("--only", "symalloc", "-n", "1", "--no-warm-up", *command)
            self.assertTrue(size < result["symalloc"]["peak_bytes"]["median"] / MIB < size + 25)

    def test_a_row_serves_new_and_tbb_whatever_the_program_links(self) -> None:
        for program in "served", "served_by_jemalloc", "served_by_symalloc":
            for call in "new", "tbb":
                with self.subTest(program=program, call=call):
                    results = self.compare("--only", "glibc,jemalloc,symalloc", "-n", "1",
                                           "--keep-output", SUBJECT.with_name(program), call)
                    for result in results.values():
                        self.assertEqual(result["outputs"], [result["library"]])

    def test_a_row_serves_them_in_a_program_that_a_script_starts(self) -> None:
        program = SUBJECT.with_name("served_by_jemalloc")
        results = self.compare(*TWO, "-n", "1", "--keep-output", "sh", "-c",
                               f"{program} new; {program} tbb")
        for result in results.values():
            self.assertEqual(result["outputs"], [result["library"] * 2])

    def test_a_row_says_when_the_program_calls_another_allocator_by_name(self) -> None:
        (self.folder / "a.c").write_text("#include <jemalloc/jemalloc.h>\n#include <stdlib.h>\n"
                                         "int main() { return !mallocx(1, 0) + !malloc(1); }")
        subprocess.run(["gcc", "a.c", "-ljemalloc"], cwd=self.folder, check=True)
        results = self.compare("--only", "glibc,jemalloc,symalloc", "-n", "1", "./a.out", status=1)
        self.assertRegex(results.pop("glibc")["failure"], "takes mallocx from .*libjemalloc")
        self.assertEqual([name for name in results if "failure" in results[name]], [])

    def test_allocators_take_turns(self) -> None:
        self.compare(*TWO, "-n", "3", "sh", "-c", 'echo "$LD_PRELOAD" >>log')
        turns = "".join("s" if PROXY in line else "g"
                        for line in (self.folder / "log").read_text().splitlines())
        self.assertEqual(turns, "g" + "gs" + "sg" + "gs")

    def test_tells_a_difference_from_noise(self) -> None:
        command = ["sh", "-c", f'{ON_SYMALLOC} exec "$0" 16;; esac', str(SUBJECT)]
        peak = self.compare(*TWO, "-n", "5", *command)["symalloc"]["peak_bytes"]
        self.assertFalse(peak["within_noise"])
        self.assertGreater(peak["ratio"], 4)
        self.assertTrue(4 < peak["interval"][0] <= peak["paired_ratio"] <= peak["interval"][1])
        peak = self.compare(*TWO, "-n", "2", *command)["symalloc"]["peak_bytes"]
        self.assertTrue(peak["within_noise"])
        self.assertRegex(self.table, r"\nsymalloc .*~\d")

    def test_a_failed_run_is_reported_and_not_timed(self) -> None:
        for action, failure, timeout in [
            ("echo oops >&2; exit 3", "exit status 3: oops", "600"),
            ("kill -ABRT $$", "signal 6 (Aborted)", "600"),
            ("test -e ran && exit 4; touch ran", "exit status 4", "600"),  # Only the second run.
            ("exec sleep 600", "timed out", "2"),
        ]:
            results = self.compare(*TWO, "-n", "2", "--timeout", timeout, "sh", "-c",
                                   f"{ON_SYMALLOC} {action};; esac", status=1)
            self.assertEqual(results["symalloc"]["failure"], failure)
            self.assertNotIn("seconds", results["symalloc"])
            self.assertEqual(len(results["glibc"]["seconds"]["samples"]), 2)
            self.assertIn(f"failed: {failure}", self.table)

    def test_a_run_times_out_on_a_kernel_before_5_3(self) -> None:
        self.command = self.script("old_kernel", f"""#!/bin/sh
            exec strace -o /dev/null -e inject=pidfd_open:error=ENOSYS {self.command} "$@"
        """)
        results = self.compare(*TWO, "-n", "2", "--timeout", "2", "sh", "-c",
                               f"{ON_SYMALLOC} exec sleep 20;; esac", status=1)
        self.assertEqual(results["symalloc"]["failure"], "timed out")
        self.assertEqual(len(results["glibc"]["seconds"]["samples"]), 2)

    def test_ratios_skip_a_failed_first_allocator(self) -> None:
        results = self.compare("--only", "symalloc,glibc", "sh", "-c",
                               f"{ON_SYMALLOC} exit 1;; esac", status=1)
        self.assertEqual(results["glibc"]["seconds"]["ratio"], 1)

    def test_same_output_fails_the_odd_one_out(self) -> None:
        libc = self.compare("--only", "glibc", "-n", "1", "true")["glibc"]["library"]
        results = self.compare("--peer", f"twin={libc}", "--only", "symalloc,glibc,twin",
                               "--same-output", SUBJECT, status=1)
        self.assertEqual([name for name in results if "failure" in results[name]], ["symalloc"])

    def test_a_peer_that_is_no_allocator_is_not_timed(self) -> None:
        (self.folder / "text.so").write_text("not a library")
        for library in ("prefix/lib/libsymalloc.so.0", "text.so"):
            results = self.compare("--peer", f"p={library}", "--only", "glibc,p", SUBJECT, status=1)
            self.assertIn("does not replace malloc", results["p"]["failure"])

    def test_every_run_reads_the_input_file(self) -> None:
        (self.folder / "input").write_text("text")
        with open(self.folder / "input") as file:
            results = self.compare(*TWO, "-n", "2", "--keep-output", "cat", stdin=file)
        self.assertEqual(results["symalloc"]["outputs"], ["text", "text"])
        self.assertIn("no input", self.symalloc("compare", *TWO, "cat", input="text").stderr)

    def test_mistakes_stop_it_before_any_run(self) -> None:
        for message, *options in [
            ("expected NAME=PATH", "--peer", "x"),
            ("no such file", "--peer", "x=missing.so"),
            ("the allocators are glibc", "--only", "hoard"),
            ("cannot write no/out.json", "--json", "no/out.json"),
            (r"must end in \.svg or \.png", "--plot", "out.gif"),
        ]:
            self.assert_refuses(message, "compare", *options, "touch", "ran")
        self.assertFalse((self.folder / "ran").exists())
        self.assert_refuses("command not found", "compare", "nothing")
        self.assert_refuses("statically linked", "compare", SUBJECT.with_name("static_subject"))

    def test_shows_progress_on_a_terminal_alone(self) -> None:
        self.assertEqual(self.symalloc("compare", *TWO, "true").stderr, "")
        ours, theirs = pty.openpty()
        subprocess.run([self.command, "compare", "-q", *TWO, "-n", "2", "true"], stderr=theirs,
                       stdin=subprocess.DEVNULL, check=True)
        os.close(theirs)
        shown = b""
        while b"] 4/4 " not in shown:  # Reading past the end raises an error.
            shown += os.read(ours, 4096)
        os.close(ours)
        self.assertIn(b"[###############...............] 3/4 symalloc", shown)

    def test_the_users_text_stays_text(self) -> None:
        text = b"$a_b$<i>&\"\\frac\xff\x01\xc3\xa9"
        self.compare("--peer", b"_$x$\xfe=prefix/lib/" + PROXY.encode(), "-n", "2",
                     "--only", b"glibc,_$x$\xfe", "--plot", "plot.svg", "--", "true", text)
        self.assertEqual(self.document["command"], ["true", '$a_b$<i>&"\\frac\\xff\x01é'])
        title = "true '$a_b$<i>&\"\\frac\\xff\\x01é'"
        self.assertEqual(self.table.splitlines()[0], title)
        drawn = [node.text for node in ElementTree.parse(self.folder / "plot.svg").iter()]
        self.assertLessEqual({title, "glibc", "_$x$\\xfe"}, set(drawn))

    def test_plots_as_png(self) -> None:
        self.script("json.py", "raise SystemExit('imported from the current folder')")
        self.compare(*TWO, "-n", "1", "--plot", "plot.PNG", "true")
        self.assertTrue(Path(self.folder, "plot.PNG").read_bytes().startswith(b"\x89PNG"))


if __name__ == "__main__":
    unittest.main()
