#!/usr/bin/python3 -B
"""How jobs start, end, and meet limits. The scenarios are in programs/scenarios.c."""

import os
import re
import subprocess
import unittest
from pathlib import Path

from jobs import IS_ONE_NODE, LAYOUT, PROXY, ProgramCase

MIB = 1 << 20


class ScenarioCase(ProgramCase):
    source = "scenarios.c"

    def assert_each_ends_with(self, layouts: list[str], messages: dict[str, str]) -> None:
        for index, (scenario, message) in enumerate(messages.items()):
            with self.subTest(scenario):
                layout = layouts[index % len(layouts)]
                self.assert_ends_with(self.launch(layout, self.program, scenario), message)


class StartAndEnd(ScenarioCase):
    def test_nvshmem_starts_on_the_programs_communicator(self) -> None:
        self.assert_passes(self.launch("4", self.program, "own_communicator"))

    def test_a_pe_that_exits_ends_the_job_but_its_child_does_not(self) -> None:
        self.assert_each_ends_with(["2"], {
            "exit_0": r"PEs disagree: PE 0 called shmem_malloc\(size=64\), but PE 1 called exit",
            "exit_5": "PE 1 exited with status 5",
        })
        self.assert_passes(self.launch("2x1", self.program, "forked_child"))

    def test_pes_that_disagree_are_named(self) -> None:
        self.assert_each_ends_with(["3", "3x1", "2x2"], {
            "size": r"PEs disagree: PE 0 called shmem_malloc\(size=100\), "
                    r"but PE 2 called shmem_malloc\(size=200\)",
            "alignment": r".*PE 0 .*\(alignment=64, size=8\).*PE 2 .*\(alignment=128, size=8\)",
            "block": r".*PE 0 called shmem_free\(block=0x\w+00\).*PE 3 .*\(block=0x\w+40\)",
            "bad_block": r".*PE 2 called shmem_realloc\(a bad block: error=-5, size=8\)",
            "routine": r".*PE 0 called shmem_malloc.*PE 2 called shfree",
            "root": r".*PE_root=0.*PE 3 called shmem_broadcastmem.*PE_root=1",
            "size_after_mpi": r"PEs disagree: .*size=100.*PE 2 .*size=200",
        })

    def test_bad_arguments_are_named(self) -> None:
        self.assert_each_ends_with(["2", "2x1"], {
            "pe": "shmem_long_p: pe is 2, but the PEs are 0 to 1",
            "negative_pe": "shmem_long_atomic_inc: pe is -1",
            "private": "shmem_getmem: source .* is not symmetric",
            "overrun": "shmem_long_put: dest .* runs past the end",
            "stride": "shmem_long_iput: dest .* runs past the end",
            "misaligned": "shmem_int_atomic_inc: dest .* is not aligned",
            "constant": "shmem_putmem: dest .* is a constant",
            "context": "shmem_ctx_long_p: ctx is SHMEM_CTX_INVALID",
            "early_put": "shmem_long_p: called before shmem_init",
            "early_malloc": "shmem_malloc: called before shmem_init",
        })


class Limits(ScenarioCase):
    def test_all_of_a_size_setting_is_the_programs(self) -> None:
        settings: list[tuple[str, str, int, dict[str, str]]] = [
            ("SHMEM_SYMMETRIC_SIZE", "3.1M", 3250586, {"SMA_SYMMETRIC_SIZE": "1k"}),
            ("SHMEM_SYMMETRIC_HEAP_SIZE", " 2 mb", 2 * MIB, {}),
            ("NVSHMEM_SYMMETRIC_SIZE", ".5M", MIB // 2, {"NVSHMEM_DISABLE_CUDA_VMM": "1"}),
        ]
        for name, text, limit, others in settings:
            result = self.launch("2", self.program, "limit", str(limit), within=(),
                                 **{name: text}, **others)
            lines = re.findall("symalloc: .*", self.assert_passes(result).stderr)
            self.assertEqual(len(lines), 1)
            self.assertRegex(lines[0], f"for 1 bytes .* limit is {limit} bytes .* raise {name}")

    def test_a_bad_size_ends_start_up(self) -> None:
        self.assert_ends_with(self.launch("2", self.program, SMA_SYMMETRIC_SIZE="1,5G"),
                              'SMA_SYMMETRIC_SIZE="1,5G" is not a size')

    def test_reports_at_start_and_exit_with_the_proxy_preloaded(self) -> None:
        result = self.launch("2", self.program, "allocate", str(3 * MIB), LD_PRELOAD=PROXY,
                             NVSHMEM_SYMMETRIC_SIZE="1k", SHMEM_INFO="", SMA_DEBUG="1",
                             SYMALLOC_STATS="json")
        self.assertEqual(self.assert_passes(result).stdout, "block\n" * 2)
        for text in ["OpenSHMEM 1.6", "grows on demand", "PE 1 of 2", '"symmetric"']:
            self.assertIn(text, result.stderr)

    def test_a_failure_on_one_pe_is_null_on_all(self) -> None:
        limit_last = ('[ "${OMPI_COMM_WORLD_RANK:-$PMI_RANK}" != 3 ] || '
                      'export SHMEM_SYMMETRIC_SIZE=1k; exec "$@"')
        result = self.launch("2x2", "sh", "-c", limit_last, "sh", self.program, "allocate", "5000")
        self.assertEqual(self.assert_passes(result).stdout, "null\n" * 4)
        self.assertIn("no room on PE 3", result.stderr)

    def test_more_than_the_host_has_for_all_its_pes(self) -> None:
        size = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // 2
        result = self.launch("3x1", self.program, "allocate", str(size))
        self.assertEqual(self.assert_passes(result).stdout, "null\n" * 3)
        self.assertRegex(result.stderr, "MemAvailable|cgroup")

    def test_under_ulimit_v(self) -> None:
        for size, outcome in [(200 * MIB, "block\n"), (600 * MIB, "null\n")]:
            result = self.launch("2", "prlimit", f"--as={1024 * MIB}", self.program, "allocate",
                                 str(size))
            self.assertEqual(self.assert_passes(result).stdout, outcome * 2)
        self.assertIn("ulimit -v", result.stderr)

    def test_a_small_dev_shm_suffices_and_a_killed_job_leaves_nothing_of_ours_in_it(self) -> None:
        within = ("unshare", "--mount", "--ipc", "sh", "-c",
                  'mount -t tmpfs -o size=64m none /dev/shm && "$@"; status=$?; '
                  'ls /dev/shm; tail -n +2 /proc/sysvipc/shm; exit $status', "sh")
        if subprocess.run([*within, "true"], capture_output=True).returncode != 0:
            self.skipTest("cannot mount here")
        result = self.launch("2", self.program, "exhaust", str(MIB), within=within,
                             SHMEM_SYMMETRIC_SIZE="70m")
        self.assertEqual(self.assert_passes(result).stdout, "70\n70\n")
        result = self.launch("2", self.program, "killed", within=within)
        self.assertNotIn(result.returncode, [0, 124])
        self.assertNotRegex(result.stdout, r"symalloc|(?m:^ +-?\d+ +\d+ )")


class Resources(ScenarioCase):
    def make_cgroup(self, limit: int, name: str = "") -> Path:
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controller, path = line.split(":", 2)
            file = {"memory": "memory.limit_in_bytes", "": "memory.max"}.get(controller)
            group = Path(f"/sys/fs/cgroup/{controller}{path}/symalloc-{os.getpid()}{name}")
            if file and (group.parent / file).exists() and os.access(group.parent, os.W_OK):
                group.mkdir()
                self.addCleanup(group.rmdir)
                if (group / file).exists():
                    (group / file).write_text(str(limit))
                    return group
        self.skipTest("cannot make a memory cgroup here")

    def test_a_cgroup_gives_null_before_the_oom_killer_comes(self) -> None:
        group = self.make_cgroup(200 * MIB)
        result = self.launch("2", "sh", "-c", f'echo $$ >{group}/cgroup.procs && exec "$@"', "sh",
                             self.program, "exhaust", str(10 * MIB))
        counts = [int(count) for count in self.assert_passes(result).stdout.split()]
        self.assertEqual(len(counts), 2)
        self.assertTrue(all(6 <= count <= 9 for count in counts), counts)
        self.assertEqual(len(re.findall("the cgroup has .* left of 200", result.stderr)), 1)

    def test_a_pe_with_a_cgroup_of_its_own_has_all_of_it(self) -> None:
        groups = [self.make_cgroup(256 * MIB, f"-{pe}") for pe in range(4)]
        own_group = str(groups[0]).removesuffix("0") + "${OMPI_COMM_WORLD_RANK:-$PMI_RANK}"
        join = f'echo $$ >{own_group}/cgroup.procs && exec "$@"'
        result = self.launch("4" if IS_ONE_NODE else "2_hosts_of_2", "sh", "-c", join, "sh",
                             self.program, "exhaust", str(75 * MIB))
        self.assertEqual(self.assert_passes(result).stdout, "3\n3\n")
        self.assertRegex(result.stderr, "it needs .* the cgroup has .* left of 256")

    def test_every_default_is_a_value(self) -> None:
        result = self.launch(LAYOUT, self.program, "allocate", "8",
                             SYMALLOC_PES_PER_NODE="all", SHMEM_SYMMETRIC_SIZE="none",
                             NVSHMEM_SYMMETRIC_SIZE="none", SHMEM_DEBUG="unset")
        self.assertEqual((result.returncode, result.stdout), (0, "block\n" * 2))
        self.assertNotIn("symalloc", result.stderr)


class Slow(ScenarioCase):
    def test_a_pe_that_exits_while_another_waits_for_it_ends_the_job(self) -> None:
        self.assert_each_ends_with(["2"], {"exit_while_awaited": "PE 1 exited without shmem_fin"})

    def test_on_two_hosts(self) -> None:
        layout = "2_hosts_of_2"
        result = self.assert_passes(self.launch(layout, self.program, "allocate", "8"))
        self.assert_each_ends_with([layout], {"size": "PEs disagree: PE 0 .* but PE 3"})
        self.assertNotIn(self.launch(layout, self.program, "killed").returncode, [0, 124])
        if "SKIPPED" in result.stderr:
            self.skipTest("network namespaces cannot be made here, so pretend nodes stood in")


if __name__ == "__main__":
    unittest.main()
