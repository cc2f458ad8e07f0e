#!/usr/bin/python3 -B
"""`symalloc stats` and `symalloc profile`, on processes that go on running."""

import json
import os
import random
import re
import shutil
import signal
import struct
import subprocess
import time
import unittest
from pathlib import Path

from installed import BUILT, MIB, OWN_FAILURE, InstalledCase, as_a_debugger

RESIDENT = BUILT / "tests/cli/resident"
PROFILED = {"SYMALLOC_PROFILE": "/dev/null", "SYMALLOC_PROFILE_INTERVAL": "16K"}
NOBODY = 65534


@as_a_debugger
class OutsideCase(InstalledCase):
    def start(self, *command, **variables):
        self.process = self.enterContext(subprocess.Popen(
            command or [RESIDENT], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True,
            bufsize=1, env=variables))
        self.addCleanup(self.process.kill)
        self.pid = str(self.process.pid)

    def tell(self, line):
        print(line, file=self.process.stdin)
        return json.loads(self.process.stdout.readline())

    def stats(self, *options):
        return self.symalloc("stats", self.pid, *options).stdout

    def assert_says(self, message, *arguments):
        self.assertRegex(self.symalloc(*arguments, status=OWN_FAILURE).stderr,
                         f"^symalloc: [^\n]*{message}[^\n]*\n$")


class Stats(OutsideCase):
    def test_they_are_the_processs_own_however_it_was_linked(self):
        stripped = self.folder / "stripped"
        subprocess.run(["strip", "-o", stripped, RESIDENT.with_name("static_resident")], check=True)
        for program, variables in [(RESIDENT, {}), (stripped, {}),
                                   (RESIDENT, {"SYMALLOC_CHECK": "on"})]:
            self.start(program, **variables)
            for step in "nothing", "fill", "heap", "empty":
                with self.subTest(program=program.name, step=step, **variables):
                    own, seen = self.tell(step), json.loads(self.stats("--json"))
                    self.assertAlmostEqual(seen["process"]["anonymous"],
                                           own["process"]["anonymous"], delta=MIB)
                    self.assertEqual(seen["process"].keys(), own["process"].keys())
                    self.assertLessEqual(seen["private"].pop("largest_free"),
                                         own["private"].pop("largest_free"))
                    self.assertEqual(seen | {"process": None}, own | {"process": None})

    def test_a_program_that_knows_nothing_of_us_and_whose_library_is_gone(self):
        self.start(self.command, "run", "sh", "-c", "echo 0; read line")
        self.process.stdout.readline()
        shutil.rmtree(self.folder / "prefix/lib")
        self.assertRegex(self.stats(), rf"^symalloc: statistics of process {self.pid} \(sh\)\n.*\n"
                         r"  live +[1-9]")

    def test_the_process_is_not_woken(self):
        def switches():
            status = Path(f"/proc/{self.pid}/status").read_text()
            return re.findall(r"State:\s+(\w)|_switches:\s+(\d+)|Threads:\s+(\d+)", status)

        self.start(**PROFILED)
        self.tell("fill")
        while ("S", "", "") not in (before := switches()):
            time.sleep(0.01)
        self.stats()
        self.symalloc("profile", self.pid, "heap")
        self.assertEqual(switches(), before)
        self.process.send_signal(signal.SIGSTOP)
        self.assertEqual(json.loads(self.stats("--json"))["private"]["live"] // MIB, 35)

    def test_prometheus_has_each_family_once_with_the_same_figures(self):
        self.start()
        self.tell("fill")
        own = self.tell("heap")["private"]
        text = self.stats("--prometheus")
        families = re.findall(r"^# HELP (\w+) .+\n# TYPE \1 (?:gauge|counter)\n(?:\1{.*} \d+\n)+",
                              text, re.MULTILINE)
        self.assertEqual(families, sorted(set(re.findall(r"^\w+", text, re.MULTILINE))))
        for name, label, value in [
            ("heap_live_bytes", 'heap="private"', own["live"]),
            ("heap_returned_bytes_total", 'heap="private"', own["returned"]),
            ("size_class_live_bytes", 'size="2048"', 32 * MIB),
            ("named_heap_live_bytes", r'name="a \"cache\"\\"', own["named_heaps"][0]["live"]),
        ]:
            self.assertIn(f'symalloc_{name}{{pid="{self.pid}",program="resident",{label}}} {value}',
                          text.splitlines())

    def test_watch_follows_it_to_its_end(self):
        self.start()
        self.tell("nothing")
        with subprocess.Popen([self.command, "stats", self.pid, "--watch", "--interval", "0.01"],
                              stdout=subprocess.PIPE, text=True) as watch:
            self.assertEqual(watch.stdout.readline().split()[:2], ["MiB", "live"])
            self.assertEqual(watch.stdout.readline().split()[1], "0.0")
            self.tell("fill")
            self.assertIn("32.0", (line.split()[1] for line in watch.stdout))
            self.process.kill()
            watch.stdout.read()
        self.assertEqual(watch.returncode, 0)

    def test_a_busy_process_whose_first_thread_has_ended(self):
        self.start(**PROFILED)
        for step in "fill", "heap", "churn", "leave":
            self.tell(step)
        with subprocess.Popen([self.command, "stats", self.pid, "--watch", "--json", "--interval",
                               "0.001"], stdout=subprocess.PIPE, text=True) as watch:
            for _ in range(200):
                heap = json.loads(watch.stdout.readline())["private"]
                self.assertTrue(30 * MIB < heap["live"] < 2048 * MIB, heap)
            watch.kill()
        for _ in range(10):
            self.symalloc("profile", self.pid, "heap")


class Refusals(OutsideCase):
    def test_no_process_and_one_that_is_not_ours(self):
        self.start("cat")
        self.tell("0")
        self.assert_says(rf"process {self.pid} \(cat\) does not run on symalloc", "stats", self.pid)
        self.process.kill()
        os.waitid(os.P_PID, self.process.pid, os.WEXITED | os.WNOWAIT)
        self.assert_says("has ended", "stats", self.pid)
        self.process.wait()
        self.assert_says(f"there is no process {self.pid}", "profile", self.pid, "heap")
        self.assert_says("'redis' is no process's id", "stats", "redis")

    @unittest.skipUnless(os.getuid() == 0, "only root can become another user")
    def test_a_missing_permission(self):
        self.start()
        self.tell("nothing")
        with open(self.command) as command:  # That user may not reach its folder.
            errors = subprocess.run([f"/proc/self/fd/{command.fileno()}", "stats", self.pid],
                                    pass_fds=[command.fileno()], user=NOBODY, text=True,
                                    capture_output=True).stderr
        self.assertRegex(errors, "^symalloc: no permission to read .*CAP_SYS_PTRACE.*\n$")

    def test_another_version(self):
        library = self.folder / "prefix/lib/libsymalloc.so.0"
        built = library.read_bytes()
        version = self.symalloc("--version").stdout.split()[1].encode().ljust(16, b"\0")
        for old, new, message in [(version, b"9.\x1b".ljust(16, b"\0"), r" \(9\.\\x1b\)"),
                                  (b"NGISsymalloc", b"NGISanything", ", which cannot be read")]:
            library.unlink()
            library.write_bytes(built.replace(old, new))
            self.start(LD_PRELOAD=str(library))
            self.tell("nothing")
            self.assert_says(f"runs on another version of symalloc{message}", "stats", self.pid)

    def test_no_damage_to_the_heap_can_crash_or_hang_the_command(self):
        self.start(RESIDENT.with_name("static_resident"), **PROFILED)
        for step in "fill", "heap", "heap", "empty":
            self.tell(step)
        self.process.send_signal(signal.SIGSTOP)
        maps = Path(f"/proc/{self.pid}/maps").read_text()
        ranges = [(int(start, 16), int(end, 16))
                  for start, end in re.findall(r"^(\w+)-(\w+) rw-p", maps, re.MULTILINE)]
        memory = self.enterContext(open(f"/proc/{self.pid}/mem", "r+b", buffering=0)).fileno()
        words = {start + 8 * index: word for start, end in ranges for index, (word,) in
                 enumerate(struct.iter_unpack("Q", os.pread(memory, min(end - start, MIB), start)))
                 if word not in (0, 0x0101010101010101)}
        pointers = [word for word in words.values() if any(a <= word < b for a, b in ranges)]
        chance, statuses = random.Random(1), set()
        for share in [2, 10, 50, 250] * 6:
            damaged = chance.sample(list(words), len(words) // share)
            for address in damaged:
                # The last two lead back to themselves, as a pointer and as an index.
                word = chance.choice([chance.choice(pointers), chance.getrandbits(64), address,
                                      words[address] | address % 4096 // 8])
                os.pwrite(memory, struct.pack("Q", word), address)
            for arguments in ["stats", self.pid, "--json"], ["profile", self.pid, "/dev/null"]:
                process = subprocess.run([self.command, *arguments], capture_output=True,
                                         timeout=60)
                statuses.add((process.returncode, process.stderr.count(b"\n")))
                if process.stdout:
                    json.loads(process.stdout)
            for address in damaged:
                os.pwrite(memory, struct.pack("Q", words[address]), address)
        self.assertEqual(statuses, {(0, 0), (OWN_FAILURE, 1)})


class Profile(OutsideCase):
    def mebibytes(self, *options, view="-inuse_space"):
        self.symalloc("profile", self.pid, "heap", *options)
        text = subprocess.check_output(["go", "tool", "pprof", "-top", "-unit=B", view, "heap"],
                                       cwd=self.folder, text=True)
        return sum(map(int, re.findall(r"^ *(\d+)B .* fill_cache$", text, re.MULTILINE))) / MIB

    def test_now_at_the_peak_and_in_all(self):
        self.start(**PROFILED)
        self.tell("fill")
        self.assertAlmostEqual(self.mebibytes(), 32, delta=4)
        for step in "empty", "fill", "empty":
            self.tell(step)
        self.assertEqual(self.mebibytes(), 0)
        self.assertAlmostEqual(self.mebibytes("--at", "peak"), 32, delta=4)
        self.assertAlmostEqual(self.mebibytes(view="-alloc_space"), 64, delta=6)

    def test_without_profiling_it_says_how_and_keeps_the_file(self):
        self.start()
        self.tell("nothing")
        (self.folder / "heap").write_text("earlier")
        self.assert_says("is not being profiled; start it with", "profile", self.pid, "heap")
        self.assertEqual((self.folder / "heap").read_text(), "earlier")


if __name__ == "__main__":
    unittest.main()
