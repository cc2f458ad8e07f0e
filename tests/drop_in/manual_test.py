#!/usr/bin/python3 -B
"""The manual's table of what the allocator does to its process is true."""

import os
import re
import subprocess
import tempfile
import unittest
from pathlib import Path

BUILT = Path.cwd()  # Bazel starts a test among its files.
CORE = BUILT / "src/api/libsymalloc.so.0"
PROXY = BUILT / "src/api/libsymalloc_proxy.so.0"
SUBJECT = BUILT / "tests/drop_in/every_call"
MIB = 1 << 20

ALWAYS = "System calls in every mode"
USUAL = "Outside [a sandbox](#sandboxes), also"
SELDOM = "Outside a sandbox, seldom"
HELPER = "With [the helper thread](settings.md#helper-thread), also"

# Calls, and the constants that say which kind of madvise or prctl one is.
Names = set[str]


def row(title: str) -> str:
    for line in (BUILT / "docs/process.md").read_text().splitlines():
        if line.startswith(f"| {title} |"):
            return line.split("|")[2]
    raise AssertionError(f"the table has no row '{title}'")


def listed(*titles: str) -> Names:
    return {name for title in titles for name in re.findall(r"`(\w+)`", row(title))}


def output_of(*command: object, **variables: str) -> str:
    return subprocess.run([str(word) for word in command], stdout=subprocess.PIPE, text=True,
                          env={"PATH": os.environ["PATH"]} | variables, timeout=200,
                          check=True).stdout


def traced(*arguments: str, **variables: str) -> list[str]:
    """The calls that have a frame of ours on their stack, after the subject's mark if it has one.

    Those that glibc makes to start a thread are left out.
    """
    settings = [f"--env={name}={value}" for name, value in variables.items()]
    with tempfile.NamedTemporaryFile("r") as log:
        output_of("strace", "--follow-forks", "--stack-traces", "--quiet=all", "--signal=none",
                  "--status=successful,failed", f"--output={log.name}", f"--env=LD_PRELOAD={PROXY}",
                  *settings, SUBJECT, *arguments)
        text = log.read().split("getppid(")[-1]
    return [call for call, stack in re.findall(r"^\d+ +(\w+\(.*)\n((?: > .*\n)*)", text, re.M)
            if "libsymalloc" in stack and not re.search("pthread_(create|attr_|sigmask)", stack)]


def names_in(calls: list[str]) -> Names:
    # Older versions of strace know MADV_COLLAPSE only by its number.
    text = "\n".join(calls).replace("0x19 /* MADV_??? */", "MADV_COLLAPSE")
    return set(re.findall(r"^\w+|\b(?:MADV|PR)_[A-Z_?]+", text, re.M))


class SystemCalls(unittest.TestCase):
    def check(self, calls: list[str], *titles: str, possible: Names) -> None:
        made = names_in(calls)
        self.assertEqual(made - listed(*titles) - possible, set(), "made, but not listed")
        # Which advice it gives depends on the kernel's huge pages, and mincore on its filter.
        certain = {name for name in listed(*titles) if name.islower()} - {"mincore"}
        self.assertEqual(certain - made, set(), "listed, but not made")
        for call in calls:
            if call.startswith("mmap("):
                self.assertRegex(call, r", PROT_READ(\|PROT_WRITE)?, MAP_PRIVATE\|MAP_ANONYMOUS")
            if call.startswith("openat("):
                self.assertIn("O_RDONLY|O_CLOEXEC", call)

    def check_sandbox(self, calls: list[str]) -> None:
        self.check(calls, ALWAYS, possible=set())
        flags = set(re.findall(r"\bMAP_\w+", " ".join(calls)))
        self.assertEqual(flags, {"MAP_PRIVATE", "MAP_ANONYMOUS"})

    def test_by_default(self) -> None:
        self.check(traced(), ALWAYS, USUAL, possible=listed(SELDOM))

    def test_with_the_helper(self) -> None:
        calls = traced(SYMALLOC_HELPER_THREAD="on", SYMALLOC_RELEASE_DELAY="40ms")
        self.check(calls, ALWAYS, USUAL, HELPER, possible=listed(SELDOM))

    def test_in_a_sandbox_from_the_start(self) -> None:
        self.check_sandbox(traced(SYMALLOC_SANDBOX="on", SYMALLOC_HELPER_THREAD="on"))

    def test_in_a_sandbox_after_prctl(self) -> None:
        self.check_sandbox(traced("prctl", SYMALLOC_HELPER_THREAD="on"))


class TheRest(unittest.TestCase):
    def figure(self, title: str, pattern: str) -> float:
        return float(re.findall(pattern, row(title))[0])

    def test_address_space(self) -> None:
        def mapped(**variables: str) -> int:
            status = output_of("cat", "/proc/self/status", **variables)
            return int(re.findall(r"VmSize:\s*(\d+) kB", status)[0]) * 1024

        added = mapped(LD_PRELOAD=str(PROXY)) - mapped()
        self.assertGreater(added, MIB)
        self.assertLessEqual(added, self.figure("Mappings", r"at most ([\d.]+) MiB") * MIB)

    def test_thread_local_storage(self) -> None:
        headers = output_of("readelf", "-lW", CORE, PROXY)
        sizes = [int(size, 16) for size in re.findall(r"^ *TLS +(?:\S+ +){4}(\S+)", headers, re.M)]
        self.assertEqual(len(sizes), 1)
        self.assertLessEqual(sizes[0], self.figure("Thread-local storage", r"(\d+) bytes"))

    def test_wrappers(self) -> None:
        exports = output_of("nm", "-D", "--defined-only", "--format=just-symbols", PROXY).split()
        allocating = re.compile(r"alloc|free|mall|memalign|^_Z(nw|na|dl|da)")
        self.assertEqual({name for name in exports if not allocating.search(name)},
                         listed("Wrapped by the proxy"))


if __name__ == "__main__":
    unittest.main()
