"""CMakeLists.txt: as part of another project, and against what Bazel builds."""

import json
import re
import shlex
import shutil
from pathlib import Path

import installed_tree
from checkout import point_at_snapshot
from harness import EXAMPLES, HERE, ROOT, ScratchCase, Word, files_under, run
from installed_tree import OURS, REPLACED

# What Bazel's toolchain adds by itself, what stands for that in CMake, and the project's own.
NOT_OURS = (r"-fstack-protector|-fno-omit-frame-pointer|-fno-canonical-system-headers"
            r"|-frandom-seed=.*|-f(PIC|function-sections|data-sections)|-O2|-g0|-std=c\+\+0x"
            r"|-[DU]_FORTIFY_SOURCE.*|-DNDEBUG|-D__\w+__=.*|-fno-lto|-fno-sanitize=all"
            r"|-D_GLIBCXX_DEBUG")


def build(source: Path, folder: Path, *options: str, **variables: Word) -> None:
    run("cmake", "-S", source, "-B", folder, *options, cwd=ROOT, **variables)
    run("cmake", "--build", folder, "--parallel", "2", cwd=ROOT)


def our_flags(arguments: list[str]) -> set[str]:
    return {word for word in arguments
            if re.match("-[fDUO]|-std", word) and not re.fullmatch(NOT_OURS, word)}


class FetchContent(ScratchCase):
    """The manual's project, which is in C."""

    project: Path
    built: Path

    @classmethod
    def setUpClass(cls) -> None:
        super().setUpClass()
        shutil.copytree(EXAMPLES, cls.shared / "with space")
        cls.project, cls.built = cls.shared / "with space/cmake", cls.shared / "with space/build"
        point_at_snapshot(cls.project / "CMakeLists.txt")
        build(cls.project, cls.built, "-DCMAKE_EXPORT_COMPILE_COMMANDS=ON",
              f"-DCMAKE_INSTALL_PREFIX={cls.shared}/prefix",
              CXXFLAGS="-Wp,-D_GLIBCXX_ASSERTIONS -D_GLIBCXX_DEBUG")

    def needs(self) -> str:
        return run("readelf", "--dynamic", "app", cwd=self.built)

    def compile_commands(self) -> dict[str, list[str]]:
        entries = json.loads((self.built / "compile_commands.json").read_text())
        return {entry["file"].partition("symalloc-src/")[2]: shlex.split(entry["command"])
                for entry in entries if "symalloc-src/" in entry["file"]}

    def test_the_program_runs_on_the_shared_form_and_then_on_the_static_one(self) -> None:
        self.assertEqual(run("./app", cwd=self.built), OURS)
        self.assertRegex(self.needs(), r"NEEDED.*libsymalloc_proxy(.|\n)*RUNPATH.*/lib/symalloc\]")

        self.addCleanup(build, self.project, self.built, "-UBUILD_SHARED_LIBS",
                        "-USYMALLOC_INSTALL")
        build(self.project, self.built, "-DBUILD_SHARED_LIBS=OFF")
        self.assertEqual(run("./app", cwd=self.built), OURS)
        self.assertNotRegex(self.needs(), r"symalloc|c\+\+")

        install: list[Word] = ["cmake", "--install", self.built, "--prefix", self.folder / "static"]
        run(*install, cwd=ROOT)
        self.assertEqual(files_under(self.folder), set())
        build(self.project, self.built, "-DSYMALLOC_INSTALL=ON")
        run(*install, cwd=ROOT)
        self.assertEqual([name for name in files_under(self.folder) if ".so" in name], [])
        build(EXAMPLES / "private", self.folder, f"-DCMAKE_PREFIX_PATH={self.folder}/static")
        self.assertEqual(run("./which_malloc", cwd=self.folder), OURS)

    def test_it_looks_for_nothing_and_makes_no_warning_an_error(self) -> None:
        cache = (self.built / "CMakeCache.txt").read_text()
        self.assertNotRegex(cache, r"(?m)^(MPI|BAZEL|SYMALLOC_\w+_DIR)")
        for source, arguments in self.compile_commands().items():
            self.assertNotIn("-Werror", arguments, source)

    def test_it_compiles_bazels_files_with_bazels_flags(self) -> None:
        query = ("mnemonic(CppCompile, deps(kind(shared_library, //src/api:all)"
                 " + //tools/packaging:all))")
        answer = run("bash", "-c", 'source tools/lib/common.sh; run_bazel "$@"', "bash", "aquery",
                     "--output=jsonproto", query, cwd=ROOT)
        commands = [action["arguments"] for action in json.loads(answer)["actions"]]
        bazels = {words[words.index("-c") + 1]: our_flags(words) for words in commands}
        self.assertGreater(len(bazels), 50)
        self.assertEqual({source: our_flags(words)
                          for source, words in self.compile_commands().items()}, bazels)

    def test_it_installs_the_tree_that_tools_install_does(self) -> None:
        prefix = self.shared / "prefix"
        run("cmake", "--install", self.built, cwd=ROOT, DESTDIR=self.folder / "cmake")
        run(ROOT / "tools/install", "--without-mpi", "--prefix", prefix, cwd=ROOT,
            DESTDIR=self.folder / "bazel")
        ours, bazels = (installed_tree.describe(Path(f"{self.folder}/{name}{prefix}"))
                        for name in ("cmake", "bazel"))
        of_the_command = "bin/symalloc:", "share/man/man1/symalloc.1:"
        self.assertEqual(ours, {fact for fact in bazels if not fact.startswith(of_the_command)})


class StrictParent(ScratchCase):
    def test_both_forms_build_with_the_oldest_clang_and_libcxx(self) -> None:
        for is_shared in "ON", "OFF":
            build(HERE / "strict_parent", self.folder, "-GNinja", f"-DSYMALLOC={ROOT}",
                  "-DCMAKE_BUILD_TYPE=Debug", f"-DBUILD_SHARED_LIBS={is_shared}",
                  "-DCMAKE_INSTALL_LIBDIR=lib/multiarch", "-DSYMALLOC_INSTALL=ON",
                  CC="clang", CXX="clang++", CXXFLAGS="-stdlib=libc++ -g0", LDFLAGS="-fuse-ld=lld")
            self.assertEqual(run("./unaware", cwd=self.folder), REPLACED)
            self.assertEqual("symalloc" in run("ldd", "unaware", cwd=self.folder),
                             is_shared == "ON")
        for library in self.folder.glob("symalloc/lib/**/*.so.?"):
            self.assertNotRegex(run("ldd", library, cwd=self.folder), r"lib(c\+\+|m)\.so")

        # A distribution's folder for libraries, and a prefix that is named late.
        prefix = self.folder / "prefix"
        run("cmake", "--install", "symalloc", "--prefix", prefix, cwd=self.folder)
        flags = run("pkg-config", "--cflags", "--libs", "symalloc-proxy", cwd=self.folder,
                    PKG_CONFIG_PATH=prefix / "lib/multiarch/pkgconfig")
        run("gcc", installed_tree.WHICH_MALLOC, *flags.split(), cwd=self.folder)
        self.assertEqual(run("./a.out", cwd=self.folder), OURS)
        run("g++", "-O2", installed_tree.UNAWARE, *flags.split(), cwd=self.folder)
        self.assertEqual(run("./a.out", cwd=self.folder), REPLACED)
        # As vcpkg does.
        shutil.move(prefix / "lib/multiarch/cmake/symalloc", prefix / "share")
        build(EXAMPLES / "private", self.folder / "user", f"-DCMAKE_PREFIX_PATH={prefix}")
        self.assertEqual(run("user/which_malloc", cwd=self.folder), OURS)


class Versions(ScratchCase):
    def test_every_manifest_has_the_headers(self) -> None:
        def version(file: str, label: str) -> str:
            return str(re.findall(rf'{label} "(.*)"', (ROOT / file).read_text())[0])
        for manifest in "Cargo.toml", "MODULE.bazel":
            self.assertEqual(version(manifest, "version ="),
                             version("include/symalloc/symalloc.h", "SYMALLOC_VERSION"))
