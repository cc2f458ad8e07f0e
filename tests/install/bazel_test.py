"""The manual's Bazel project, which takes symalloc from a git URL: by WORKSPACE or as a module."""

import shutil
from pathlib import Path

import installed_tree
from checkout import point_at_snapshot
from harness import EXAMPLES, ROOT, ScratchCase, conda_environment, run

UNAWARE_RULE = 'cc_binary(name = "unaware", srcs = ["unaware.cc"], malloc = "@symalloc//:proxy")\n'
SHIMS = ROOT / "tools/bazel/shims"

# What Bazel 7 would download for any module, though a C++ build reads none of it.
UNUSED_MODULES = ["apple_support", "buildozer", "protobuf", "rules_java", "rules_license",
                  "rules_proto", "rules_python", "zlib"]
LICENSE_RULE = "def license(name, **_):\n    native.filegroup(name = name)\n"
PLATFORMS_MODULE = """module(name = "platforms")
use_repo(use_extension("//host:extension.bzl", "host_platform"), "host_platform")
"""


class OtherProject(ScratchCase):
    def make_project(self, kept: str, dropped: str) -> Path:
        project = self.folder / "project"
        shutil.copytree(EXAMPLES / "bazel", project)
        shutil.copy(installed_tree.UNAWARE, project)
        point_at_snapshot(project / kept)
        (project / dropped).unlink()
        with open(project / "BUILD", "a") as build:
            build.write(UNAWARE_RULE)
        return project

    def expect_the_proxy(self, project: Path) -> None:
        self.assertEqual(run("bazel-bin/which_malloc", cwd=project), installed_tree.OURS)
        self.assertEqual(run("bazel-bin/unaware", cwd=project), installed_tree.REPLACED)
        self.assertFalse(installed_tree.has_assertions(project / "bazel-bin/unaware"))

    def test_by_workspace(self) -> None:
        project = self.make_project("WORKSPACE", dropped="MODULE.bazel")
        # Debian's Bazel would download these, in any workspace.
        shims = [f"--override_repository={shim.name}={shim}" for shim in SHIMS.iterdir()]
        run("bazel", "--batch", "--nohome_rc", f"--output_base={self.folder}/output", "build",
            *shims, "//:all", cwd=project)
        self.expect_the_proxy(project)

    def offline_modules(self, installed_bazel: Path) -> list[str]:
        modules = self.folder / "modules"
        for name in UNUSED_MODULES:
            (modules / name).mkdir(parents=True)
            (modules / name / "MODULE.bazel").write_text(f'module(name = "{name}")\n')
        (modules / "rules_license/rules").mkdir()
        (modules / "rules_license/rules/BUILD").touch()
        (modules / "rules_license/rules/license.bzl").write_text(LICENSE_RULE)
        shutil.copytree(SHIMS / "rules_cc", modules / "rules_cc")
        shutil.copytree(installed_bazel / "platforms", modules / "platforms")
        (modules / "platforms/MODULE.bazel").write_text(PLATFORMS_MODULE)
        return [f"--registry=file://{self.folder}/no_registry", "--lockfile_mode=off",
                "--experimental_repository_disable_download",
                *(f"--override_module={path.name}={path}" for path in modules.iterdir())]

    def test_as_a_module(self) -> None:
        """Lint sees to the load lines that Bazel 9 needs."""
        conda = conda_environment("bazel")
        project = self.make_project("MODULE.bazel", dropped="WORKSPACE")
        (installed,) = conda.glob("share/bazel/install/*/")
        run(conda / "bin/bazel", "--batch", "--ignore_all_rc_files",
            f"--server_javabase={conda}/lib/jvm", f"--output_base={self.folder}/output",
            "build", "--noenable_workspace", *self.offline_modules(installed),
            "//:all", "@symalloc//src/api:libsymalloc_proxy.so.0", cwd=project)
        self.expect_the_proxy(project)

        (proxy,) = project.glob("bazel-bin/external/symalloc*/src/api/libsymalloc_proxy.so.0")
        run("g++", installed_tree.UNAWARE, cwd=project)
        self.assertEqual(run("./a.out", cwd=project, LD_PRELOAD=proxy), installed_tree.REPLACED)
