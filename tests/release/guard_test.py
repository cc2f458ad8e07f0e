"""The comparisons can fail, and let additions pass. Each test alters a copy of a release."""

import shutil
import unittest
from pathlib import Path

import binaries
import files
import flags
import headers
import programs
import results
import settings
from tests.install.harness import run
from trees import RELEASES, Reader, Tree, losses, scratch

RELEASE = next(release for release in RELEASES if release.name == "0.1.0")


def private_heaps_headers(tree: Tree, release: Tree) -> set[str]:
    return headers.c_and_cxx_names(tree, release, "symalloc.h*")


class AlteredRelease(unittest.TestCase):
    def setUp(self) -> None:
        self.tree = Tree("the copy", self.enterContext(scratch()))
        shutil.copytree(RELEASE.prefix, self.tree.prefix, symlinks=True)
        shutil.copy(RELEASE.labels, self.tree.labels)
        for part in "tools", "bench":
            shutil.copytree(RELEASE.source / part, self.tree.source / part)

    def replace(self, file: str, old: str, new: str) -> None:
        path = self.tree.folder / file
        self.assertIn(old.encode(), path.read_bytes())
        path.write_bytes(path.read_bytes().replace(old.encode(), new.encode()))

    def expect_lost(self, reader: Reader, *facts: str) -> None:
        self.assertCountEqual(losses(reader, self.tree, RELEASE), facts)

    def test_a_release_that_offers_nothing_is_an_error(self) -> None:
        self.tree.labels.write_text("")
        with self.assertRaisesRegex(AssertionError, "found nothing"):
            losses(files.bazel_labels, RELEASE, self.tree)

    def test_a_link_dangles_while_the_version_rises(self) -> None:
        lib = self.tree.prefix / "lib"
        for name in "libsymalloc", "libsymalloc_shmem":
            (lib / f"{name}.so.0.1.0").rename(lib / f"{name}.so.0.2.0")
        (lib / "libsymalloc.so.0").unlink()
        (lib / "libsymalloc.so.0").symlink_to("libsymalloc.so.0.2.0")
        self.expect_lost(files.installed_files, "lib/libsymalloc_shmem.so is installed",
                         "lib/libsymalloc_shmem.so.0 is installed")

    def test_a_build_system_loses_a_name(self) -> None:
        self.replace("labels", "//:proxy", "//:malloc")
        self.expect_lost(files.bazel_labels, "//:proxy is public")
        self.replace("prefix/lib/pkgconfig/symalloc-shmem.pc", " -lsymalloc_shmem", "")
        self.expect_lost(files.pkg_config_modules, "pkg-config symalloc-shmem links symalloc_shmem")
        self.replace("prefix/lib/cmake/symalloc/symalloc-config.cmake", "(proxy_static", "(static")
        self.expect_lost(files.cmake_targets, "CMake finds the target symalloc::proxy_static",
                         "CMake finds the component proxy_static")

    def test_a_symbol_is_renamed(self) -> None:
        for library in "libsymalloc.so.0", "libsymalloc.a":
            self.replace(f"prefix/lib/{library}", "symalloc_trim\0", "symalloc_trip\0")
        self.expect_lost(binaries.exported_symbols, "lib/libsymalloc.so.0 exports symalloc_trim",
                         "lib/libsymalloc.so.0 exports symalloc_trim@SYMALLOC_0.1")
        self.expect_lost(binaries.archived_symbols, "lib/libsymalloc.a defines symalloc_trim")

    def test_libabigail_sees_public_types_alone(self) -> None:
        def build(name: str, field: str, hidden: str, parameter: str) -> Tree:
            tree = Tree(name, self.tree.folder / name)
            (tree.prefix / "include").mkdir(parents=True)
            (tree.prefix / "include/api.h").write_text(f"struct open {{ {field} field; }};")
            (tree.prefix / "lib.c").write_text(
                f'#include "include/api.h"\nstruct opaque {{ {hidden} field; }};\n'
                f"void use(struct open* a, struct opaque* b) {{}}\nvoid take({parameter} c) {{}}")
            run("gcc", "-g", "-shared", "lib.c", "-o", "lib.so", cwd=tree.prefix)
            return tree

        old = build("old", "int", "int", "int")
        for new, report in [(build("layout", "long", "int", "int"), "struct open"),
                            (build("signature", "int", "int", "long"), "void take"),
                            (build("inside", "int", "long", "int"), "^$")]:
            self.assertRegex(binaries.abi_changes(Path("lib.so"), new, old), report)

    def test_a_class_changes(self) -> None:
        header = "prefix/include/symalloc/symalloc.hpp"
        self.replace(header, "Heap(void* buffer, size_t size)", "Heap(void* buffer, size_t size, "
                     "const char* name = nullptr)")
        self.replace(header, "symalloc_heap* heap_;", "int more_; symalloc_heap* heap_;")
        self.replace(header, "or_bad_alloc", "or_throw")
        self.replace(header, "void reset()", "void clear()")
        given = "include/symalloc/symalloc.hpp gives C++ symalloc::Heap::reset()"
        self.expect_lost(private_heaps_headers, f"{given} -> void", f"{given} noexcept")

    def test_a_constant_changes(self) -> None:
        header = "prefix/include/symalloc/symalloc.h"
        self.replace(header, "VERSION_MINOR 1", "VERSION_MINOR 2")
        self.replace(header, "THREAD_AUTO", "THREAD_AUTO = 3")
        lost = losses(private_heaps_headers, self.tree, RELEASE)
        self.assertEqual({fact.split(maxsplit=3)[3] for fact in lost},
                         {"SYMALLOC_HELPER_THREAD_AUTO = 2"})

    def test_the_command_loses_a_flag_a_setting_and_a_field(self) -> None:
        self.replace("prefix/bin/symalloc", "--same-output", "--same-stdout")
        self.expect_lost(flags.command_flags, "symalloc compare takes --same-output")
        self.replace("prefix/bin/symalloc", "SMA_INFO", "SMA_NEWS")
        self.assertTrue(settings.accepts(RELEASE, "SMA_INFO", "1"))
        self.assertFalse(settings.accepts(self.tree, "SMA_INFO", "1"))
        self.replace("prefix/bin/symalloc", "\0spread\0", "\0spraed\0")
        self.assertIn("in compare --json of `true`, .results[].seconds.spread is of type float",
                      losses(results.comparison_fields, self.tree, RELEASE))

    def test_a_bad_value_is_not_accepted(self) -> None:
        for name in "SYMALLOC_HARD_LIMIT", "SHMEM_SYMMETRIC_SIZE":
            self.assertTrue(settings.accepts(RELEASE, name, "1M"))
            self.assertFalse(settings.accepts(RELEASE, name, "lots"))

    def test_a_script_drops_a_flag_that_its_help_still_names(self) -> None:
        self.replace("source/tools/install", "--without-mpi) mpi", "--no-mpi) mpi")
        self.expect_lost(flags.script_flags, "tools/install takes --without-mpi")

    def test_the_harness_misreads_a_figure(self) -> None:
        self.replace("source/bench/harness/tables.py", '"peak_bytes", 2**20', '"peak_bytes", 2**17')
        self.assertIn("tools/bench --load bench.json reports peak_bytes of glibc in sqlite3",
                      losses(results.benchmark_results, self.tree, RELEASE))

    def test_a_program_falls_back_on_the_library_that_it_was_built_with(self) -> None:
        (self.tree.prefix / "lib/libsymalloc_shmem.so.0").unlink()
        with self.assertRaisesRegex(AssertionError, "does not load the copy's libraries"):
            programs.probe(self.tree, RELEASE)
