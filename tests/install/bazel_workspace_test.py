"""The manual's Bazel workspace, which takes symalloc from a git URL."""

import shutil
from pathlib import Path

import installed_tree
from harness import EXAMPLES, ROOT, ScratchCase, run

UNAWARE_RULE = 'cc_binary(name = "unaware", srcs = ["unaware.cc"], malloc = "@symalloc//:proxy")\n'


def snapshot(repository: Path) -> None:
    """Commits the files as they are now, so that the test also sees work in progress."""
    run("git", "init", "--quiet", "--bare", "--initial-branch=main", repository, cwd=ROOT)
    git = ["git", f"--git-dir={repository}", f"--work-tree={ROOT}", "-c", "commit.gpgSign=false",
           "-c", "user.name=Test", "-c", "user.email=test@example.org"]
    run(*git, "add", "--all", cwd=ROOT)
    run(*git, "commit", "--quiet", "--no-verify", "--message=Snapshot", cwd=ROOT)


class OtherWorkspace(ScratchCase):
    def test_the_proxy_is_a_malloc_target(self) -> None:
        repository, workspace = self.folder / "symalloc.git", self.folder / "workspace"
        snapshot(repository)
        shutil.copytree(EXAMPLES / "bazel", workspace)
        shutil.copy(installed_tree.UNAWARE, workspace)
        definition, build = workspace / "WORKSPACE", workspace / "BUILD"
        definition.write_text(definition.read_text().replace("/path/to/symalloc", str(repository)))
        build.write_text(build.read_text() + UNAWARE_RULE)

        # Debian's Bazel would download these, in any workspace.
        shims = [f"--override_repository={shim.name}={shim}"
                 for shim in (ROOT / "tools/bazel/shims").iterdir()]
        run("bazel", "--batch", "--nohome_rc", f"--output_base={self.folder}/output", "build",
            *shims, "//:all", cwd=workspace)
        self.assertEqual(run("bazel-bin/which_malloc", cwd=workspace), installed_tree.OURS)
        self.assertEqual(run("bazel-bin/unaware", cwd=workspace), installed_tree.REPLACED)
        self.assertFalse(installed_tree.has_assertions(workspace / "bazel-bin/unaware"))
