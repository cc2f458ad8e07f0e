#!/usr/bin/python3 -B
"""Checked mode and the profiler, on symmetric blocks."""

import json
import re
import subprocess
import unittest

from jobs import LAYOUT, ProgramCase

BLOCK = r"block 0x\w+ of 96 bytes"
MADE = r"\n  made by shmem_calloc in\n    make_table \(.*watched.c:11\)\n    main \(.*c:\d+\)"
FREED = r"\n  freed by shmem_free in\n    drop_table \(.*watched.c:17\)"


class Watching(ProgramCase):
    source = "watched.c"
    flags = ("-g",)

    def checked(self, scenario: str) -> subprocess.CompletedProcess[str]:
        return self.launch(LAYOUT, self.program, scenario, SYMALLOC_CHECK="on")

    def test_a_bad_access_names_the_routine_both_pes_and_the_blocks_history(self) -> None:
        for scenario, message in {
            "put": r"overrun: shmem_long_put on PE 0: dest \(0x\w+\) is 96 bytes of PE 1, "
                   f"at offset 8 of {BLOCK}{MADE}",
            "single": f"overrun: shmem_long_p on PE 0: .* PE 1, at offset 96 of {BLOCK}",
            "before": f"underrun: shmem_long_g on PE 0: .* PE 1, at offset -8 of {BLOCK}",
            "strided": "overrun: shmem_long_iget on PE 0: source .* 104 bytes of PE 1",
            "atomic": "use after free: shmem_long_atomic_inc on PE 0: .* PE 1, "
                      f"at offset 16 of {BLOCK}{MADE}{FREED}",
            "moved": "use after free: shmem_getmem_nbi on PE 0: (?s:.*)freed by shmem_realloc",
            "own_end": "use after free: shmem_long_put on PE 0: source .* 8 bytes of PE 0",
            "reduction": "overrun: shmem_long_sum_reduce on PE 0: dest",
        }.items():
            with self.subTest(scenario):
                self.assert_ends_with(self.checked(scenario), message)

    def test_a_sound_program_hears_nothing_and_so_does_one_without_the_mode(self) -> None:
        for result in [self.checked("nothing"), self.launch(LAYOUT, self.program, "leaks")]:
            self.assertNotIn("symalloc", self.assert_passes(result).stderr)

    def test_one_pes_setting_is_enough(self) -> None:
        check_last = '[ "${OMPI_COMM_WORLD_RANK:-$PMI_RANK}" != 1 ] || export SYMALLOC_CHECK=on'
        self.assert_ends_with(self.launch(LAYOUT, "sh", "-c", check_last + '; exec "$0" put',
                                          self.program), "overrun: shmem_long_put on PE 0")

    def test_a_second_free_is_told_and_still_only_sets_malloc_error(self) -> None:
        self.assertRegex(self.assert_passes(self.checked("double_free")).stderr,
                         f"shmem_free on PE 0: .* already free; .* {BLOCK}{MADE}{FREED}")

    def test_the_blocks_that_are_live_at_the_end_are_listed_once(self) -> None:
        report = self.assert_passes(self.checked("leaks")).stderr
        self.assertEqual(re.sub(r"0x\w+", "X", "\n".join(re.findall("symalloc: (.*)", report))),
                         "still live at shmem_finalize: 102 symmetric blocks of 3245824 bytes on "
                         "each PE\nblock X of 3145728 bytes\n"
                         "block X of 1000 bytes and 99 more, 100000 bytes in all\n"
                         "block X of 96 bytes")
        self.assertRegex(report, BLOCK + MADE)

    def test_without_addr2line_a_frame_is_a_file_and_an_offset(self) -> None:
        result = self.launch(LAYOUT, self.program, "put", SYMALLOC_CHECK="on", PATH="/nowhere")
        self.assert_ends_with(result, r"overrun: .*\n  made by .*\n    \?\? \(.*/watched\+0x\w+\)")

    def test_the_statistics_can_be_read_from_outside(self) -> None:
        lines = self.assert_passes(self.launch(LAYOUT, self.program, "stats")).stdout.splitlines()
        seen, own = (json.loads(line)["symmetric"] for line in lines)
        self.assertEqual(seen, own)
        self.assertGreater(seen["live"], 3 << 20)

    def test_the_profile_has_the_live_blocks_before_and_after_finalizing(self) -> None:
        before, after = str(self.outside / "before"), str(self.outside / "after")
        self.assert_passes(self.launch(LAYOUT, self.program, "leaks", before,
                                       SYMALLOC_PROFILE=after, SYMALLOC_PROFILE_INTERVAL="1"))
        for profile in [before, after]:
            text = subprocess.run(["google-pprof", "--text", "--show_bytes", self.program, profile],
                                  check=True, capture_output=True, text=True).stdout
            own = {name: int(size) for size, name in re.findall(r"(?m)^ *(\d+) .*% (\w+)$", text)}
            self.assertEqual((own["main"], own["make_small_blocks"], own["make_table"]),
                             (3 << 20, 100_000, 96))


if __name__ == "__main__":
    unittest.main()
