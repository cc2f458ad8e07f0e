#!/usr/bin/python3 -B
"""`symalloc compare` on servers, and the manual's examples with Redis."""

import json
import os
import re
import subprocess
import unittest

from installed import BUILT, MIB, SUBJECT, TWO, CompareCase, as_a_debugger, has_ended

EXAMPLES = BUILT / "docs/examples/service"
ONE = ("--only", "glibc", "-n", "1", "--no-warm-up")
# It holds 64 MiB for a while when it is asked to.
SERVER = f"""#!/bin/sh
    trap 'rm up; exit' TERM
    echo "$LD_PRELOAD" >>server.log
    sleep 0.1; touch up
    until rm ask 2>/dev/null; do sleep 0.01; done
    {SUBJECT} 64 300; touch answer
    sleep 100 & wait
"""
LOAD = 'test -e up && echo "[$LD_PRELOAD$SETTING]" >>load.log && touch ask && ' \
       'until rm answer; do sleep 0.01; done'


class Service(CompareCase):
    def serve(self, *arguments, **options):
        return self.compare(*arguments, "--", self.script("server", SERVER), **options)

    def test_the_load_waits_for_the_server_and_gets_no_preload(self):
        results = self.serve(*TWO, "-n", "1", "--env", "symalloc:SETTING=1", "--idle", "0.3",
                             "--ready", "test -e up", "--drive", LOAD)
        libraries = [results[name]["library"] for name in ("glibc", "glibc", "symalloc")]
        self.assertEqual((self.folder / "server.log").read_text().split(), libraries)
        self.assertEqual((self.folder / "load.log").read_text().split(), ["[]"] * 3)
        for result in results.values():
            self.assertGreater(result["peak_bytes"]["median"], 64 * MIB)
            self.assertLess(result["idle_bytes"]["median"], 16 * MIB)
            self.assertGreaterEqual(result["seconds"]["median"], 0.3)
            memory = result["memory"]
            self.assertGreater(max(memory["bytes"]), 64 * MIB)
            self.assertGreater(memory["seconds"][-1], memory["load_end"] + 0.29)

    def test_cpu_time_is_of_the_servers_processes_and_not_the_loads(self):
        burn = "python3 -S -c 'import time\nwhile time.process_time() < {}: pass'"
        server = f"({burn.format(0.3)}; touch up; exec sleep 100) &"  # As a daemon does.
        result = self.compare(*ONE, "--idle", "0", "--ready", "test -e up", "--drive",
                              burn.format(1), "sh", "-c", server, env={"PATH": "/usr/bin:/bin"})
        self.assertTrue(0.3 <= result["glibc"]["cpu_seconds"]["median"] < 1, result)

    def test_a_metric_is_the_last_match_in_either_stream(self):
        metrics = self.compare(
            *ONE, "--idle", "0", "--metric", r"rate=(\S+) a second",
            "--metric", r"drift=drift (\S+)", "--drive",
            "echo 5 a second; echo 1,234.5 a second; echo drift -2e-3 >&2",
            "sleep", "100")["glibc"]["metrics"]
        self.assertEqual([metrics[name]["median"] for name in ("rate", "drift")], [1234.5, -0.002])
        self.assertRegex(self.table, r"\brate .*\n.* 1234 ")

    def test_what_went_wrong_is_named_and_nothing_is_left_running(self):
        for failure, server, *options in [
            ("the server ended before it was ready, with exit status 3: no port",
             "echo no port; exit 3", "--ready", "false", "--drive", "true"),
            ("--ready did not succeed in 1 s: refused", "exec sleep 100", "--timeout", "1",
             "--ready", "echo refused; false", "--drive", "true"),
            ("the load ended with exit status 4: oops", "exec sleep 100",
             "--drive", "sleep 0.1; echo oops >&2; exit 4"),
            ("the load timed out", "exec sleep 100", "--timeout", "0.5", "--drive", "sleep 100"),
            ("the server ended during the load, with signal 6 (Aborted)", "kill -ABRT $$",
             "--drive", "sleep 100"),
            ("the server crashed as it stopped, with signal 11 (Segmentation fault)",
             "trap 'kill -SEGV $$' TERM; touch up; wait", "--ready", "rm up", "--drive", "true"),
            ("--metric m finds no number in the output", "exec sleep 100", "--metric", "m=x",
             "--drive", "sleep 0.1"),
        ]:
            with self.subTest(failure):
                result = self.compare(*ONE, "--idle", "0", *options, "sh", "-c",
                                      f"sleep 100 & echo $! >worker; {server}", status=1)
                self.assertEqual(result["glibc"]["failure"], failure)
                self.assertTrue(has_ended(int((self.folder / "worker").read_text())))

    def test_mistakes_stop_it_before_any_run(self):
        for message, *options in [
            ("--ready requires --drive", "--ready", "true"),
            ("it is empty", "--drive", ""),
            ("nan is not from 0", "--drive", "true", "--idle", "nan"),
            ("expected NAME=REGEX", "--metric", "rate"),
            ("not a regular expression", "--metric", "rate=("),
            ("that name is taken", "--metric", "a=1", "--metric", "a=2"),
            ("expected NAME:VARIABLE=VALUE", "--env", "MALLOC_CONF=a:b"),
            ("the allocators are", "--env", "hoard:A=b"),
        ]:
            self.assert_refuses(message, "compare", *options, "touch", "ran")
        self.assertFalse((self.folder / "ran").exists())


class Manual(CompareCase):
    def example(self, name, *arguments):
        path = f"{self.command.parent}:{os.environ['PATH']}"
        process = subprocess.run([EXAMPLES / name, *arguments], cwd=self.folder, text=True,
                                 env={"PATH": path, "MPLCONFIGDIR": str(self.folder)},
                                 stdin=subprocess.DEVNULL, capture_output=True, timeout=200)
        self.assertEqual(process.returncode, 0, process.stdout + process.stderr)
        return process

    def test_comparing_redis(self):
        self.assertEqual(self.example("compare_redis.sh", "-n", "1", "--idle", "0.1").stderr, "")
        results = json.loads((self.folder / "redis.json").read_text())["results"]
        self.assertEqual([each["allocator"] for each in results],
                         ["glibc", "jemalloc", "tuned", "symalloc"])
        self.assertEqual(results[1]["library"], results[2]["library"])
        for result in results:
            self.assertGreater(result["peak_bytes"]["median"], 60 * MIB)
            rate, latency = (each["median"] for each in result["metrics"].values())
            self.assertTrue(0 < latency < 300_000 / result["seconds"]["median"] <= rate, result)
        page = (self.folder / "redis.html").read_text()
        for text in "dirty_decay_ms:1000", "Memory over time", "end of the load":
            self.assertIn(text, page)

    @as_a_debugger
    def test_watching_redis(self):
        live = int(re.findall(r"^  live +(\d+)", self.example("watch_redis.sh").stdout, re.M)[0])
        self.assertGreater(live, 60 * MIB)
        self.assertRegex((self.folder / "symalloc.prom").read_text(),
                         r'(?m)^symalloc_heap_live_bytes{.*"redis-server".*} \d{8}$')
        for name in "now.heap", "exit.heap":
            self.assertRegex((self.folder / name).read_text(), r"^heap profile: [1-9]\d")


if __name__ == "__main__":
    unittest.main()
