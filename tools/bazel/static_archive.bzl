"""A static library for use outside Bazel, with all that its targets depend on."""

load("@bazel_tools//tools/cpp:toolchain_utils.bzl", "find_cpp_toolchain")
load(":objects.bzl", "objects_of", "with_objects")

def _static_archive_impl(ctx):
    toolchain = find_cpp_toolchain(ctx)
    taken = []
    members = []
    for target in ctx.attr.members:
        objects = [object for object in objects_of([target]) if object not in taken]
        taken += objects
        member = ctx.actions.declare_file("_%s/%s.o" % (ctx.label.name, target.label.name))
        members.append(member)
        ctx.actions.run(
            executable = toolchain.ld_executable,
            arguments = ["-r", "-o", member.path] + [object.path for object in objects],
            inputs = depset(objects, transitive = [toolchain.all_files]),
            outputs = [member],
            mnemonic = "PartialLink",
        )
    output = ctx.actions.declare_file(ctx.label.name)
    ctx.actions.run(
        executable = toolchain.ar_executable,
        arguments = ["rcsD", output.path] + [member.path for member in members],
        inputs = depset(members, transitive = [toolchain.all_files]),
        outputs = [output],
        mnemonic = "StaticArchive",
    )
    return [DefaultInfo(files = depset([output]))]

static_archive = rule(
    doc = """Each member is one object file, so a program takes it whole or not at all.

Taken a file at a time, a program could get our malloc with glibc's memalign, or miss a constructor
that nothing names.""",
    implementation = _static_archive_impl,
    attrs = {
        "members": attr.label_list(
            doc = "Each with those of its dependencies that no earlier member holds.",
            aspects = [with_objects],
        ),
        "_cc_toolchain": attr.label(default = "@bazel_tools//tools/cpp:current_cc_toolchain"),
    },
    toolchains = ["@bazel_tools//tools/cpp:toolchain_type"],
)
