#!/usr/bin/python3 -B
"""The search for leaks finds the blocks that are lost, and no others."""

import re
import signal
import sys
import unittest

from subjects import BUILT, HERE, PROXY, SubjectCase

LEAKY = HERE / "leaky"
RUN = (BUILT / "src/cli/symalloc", "run", "--leaks", "--")
LEAKED = 23


def leaks_in(report):
    """By process: its name, and the bytes."""
    return [(name, int(size)) for name, size in
            re.findall(r"^symalloc: process \d+ \((.*)\) has leaked (\d+)", report, re.MULTILINE)]


class Leaks(SubjectCase):
    def test_they_are_listed_by_stack_with_names_and_lines(self):
        process = self.start(*RUN, LEAKY, "ring", "buffers", "threads", "places")
        self.assertEqual((process.returncode, process.stdout), (LEAKED, "done"))
        stack = r" made in\n    {} \(.*leaky.cc:\d+\)\n    main \(.*leaky.cc:\d+\)\n"
        self.assertRegex(process.stderr, (
            r"^symalloc: process \d+ \(leaky\) has leaked 3016 bytes in 5 blocks\n"
            f"  3000 bytes in 3 blocks,{stack.format('lose_buffers')}"
            f"  8 bytes in 1 block,{stack.format('lose_ring')}"
            f"  8 bytes in 1 block, held only by leaked ones,{stack.format('lose_ring')}$"))

    def test_neither_a_freed_block_nor_an_ended_thread_holds_one(self):
        for check in "on", "off":
            for scenario, size in ("freed", 8), ("ended_thread", 3000):
                process = self.start(*RUN, LEAKY, scenario, SYMALLOC_CHECK=check)
                self.assertEqual(leaks_in(process.stderr), [("leaky", size)])

    def test_a_block_is_found_wherever_it_is_kept(self):
        for check in "on", "off":
            for scenario in ("nothing", "threads", "coroutines", "places", "exit", "signal_stack",
                             "main_thread", "fork"):
                with self.subTest(scenario, check=check):
                    process = self.succeed(*RUN, LEAKY, scenario, SYMALLOC_CHECK=check)
                    self.assertEqual(process.stderr, "")

    def test_threads_that_are_busy_at_the_exit(self):
        self.assertEqual(self.succeed(*RUN, HERE / "busy", SYMALLOC_CHECK="on").stderr, "")

    def test_the_variable_alone_and_a_static_program(self):
        for command, preload in (LEAKY, str(PROXY)), (HERE / "static_leaky", ""):
            variables = {"LD_PRELOAD": preload, "SYMALLOC_LEAKS": "on"}
            self.assertEqual(self.succeed(command, "threads", "places", **variables).stderr, "")
            process = self.start(command, "threads", "buffers", **variables)
            self.assertEqual((process.returncode, process.stdout), (LEAKED, "done"))
            self.assertRegex(process.stderr, r"3000 bytes in 3 blocks, made in\n    lose_buffers ")

    def test_a_childs_leak_stops_no_script_and_fails_the_run(self):
        process = self.start(*RUN, "sh", "-ec", f"{LEAKY} buffers; exec {LEAKY}")
        self.assertEqual((process.returncode, process.stdout), (LEAKED, "donedone"))

    def test_the_commands_own_failure_comes_first(self):
        for end, status in ("exit 7", 7), ("kill -TERM $$", -signal.SIGTERM):
            process = self.start(*RUN, "sh", "-c", f"{LEAKY} ring; {end}")
            self.assertEqual(process.returncode, status)

    def test_it_says_when_nothing_was_searched(self):
        self.assertIn("nothing was searched",
                      self.succeed(*RUN, sys.executable, "-c", "import os; os._exit(0)").stderr)


class RealPrograms(SubjectCase):
    def test_python_and_sqlite3_have_none(self):
        script = "import decimal, json, threading, time\n" \
                 "threading.Thread(target=time.sleep, args=[99], daemon=True).start()\n" \
                 "table = json.loads(json.dumps([{'n': n} for n in range(3000)]))"
        for allocator in "malloc", "pymalloc":
            process = self.succeed(*RUN, sys.executable, "-c", script, PYTHONMALLOC=allocator)
            self.assertEqual(process.stderr, "")
        query = "create table t as select value from generate_series(1, 9999); select * from t"
        self.assertEqual(self.succeed(*RUN, "sqlite3", ":memory:", query).stderr, "")

    def test_gxx_has_no_more_than_memcheck_finds(self):
        (self.folder / "a.cc").write_text("template <class T> T f(T a) { return a; } int b = f(1);")
        command = ["g++", "-S", "a.cc"]
        ours = dict(leaks_in(self.start(*RUN, *command).stderr))
        self.succeed("valgrind", "--trace-children=yes", "--undef-value-errors=no",
                     "--read-inline-info=no", "--log-file=memcheck.%p", *command)
        theirs = {}
        for log in self.folder.glob("memcheck.*"):
            text = log.read_text().replace(",", "")
            name = re.findall(r"Command: (?:\S*/)?(\S+)", text)[0]
            theirs[name] = sum(map(int, re.findall(r"(?:definite|indirect)ly lost: (\d+)", text)))
        self.assertTrue(ours)
        for name, size in ours.items():
            self.assertLessEqual(size, theirs[name], name)


if __name__ == "__main__":
    unittest.main()
