"""A static library for use outside Bazel, with all that its targets depend on."""

def _archives_of(target):
    return [
        library.pic_static_library or library.static_library
        for linker_input in target[CcInfo].linking_context.linker_inputs.to_list()
        for library in linker_input.libraries
    ]

def _static_archive_impl(ctx):
    toolchain = ctx.attr._cc_toolchain[cc_common.CcToolchainInfo]
    taken = []
    members = []
    for target in ctx.attr.members:
        archives = [archive for archive in _archives_of(target) if archive not in taken]
        taken += archives
        member = ctx.actions.declare_file("_%s/%s.o" % (ctx.label.name, target.label.name))
        members.append(member)
        ctx.actions.run(
            executable = toolchain.ld_executable,
            arguments = ["-r", "-o", member.path, "--whole-archive"] + [a.path for a in archives],
            inputs = depset(archives, transitive = [toolchain.all_files]),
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
            providers = [CcInfo],
        ),
        "_cc_toolchain": attr.label(default = "@bazel_tools//tools/cpp:current_cc_toolchain"),
    },
)
