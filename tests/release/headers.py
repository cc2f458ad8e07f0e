"""What the headers declare for C, C++ and Fortran, much of which leaves no trace in a library."""

import re
from pathlib import Path
from typing import Iterator

from clang.cindex import (  # type: ignore[import]
    AccessSpecifier, AvailabilityKind, Cursor, CursorKind, Diagnostic,
    ExceptionSpecificationKind, Index, TranslationUnit, Type)

from tests.install.harness import run
from trees import Tree, scratch

LANGUAGES = {"C": ["-xc", "-std=c11"], "C++": ["-xc++", "-std=c++17"]}
FUNCTIONS = {CursorKind.FUNCTION_DECL, CursorKind.FUNCTION_TEMPLATE, CursorKind.CXX_METHOD,
             CursorKind.CONSTRUCTOR, CursorKind.CONVERSION_FUNCTION}
CLASSES = {CursorKind.STRUCT_DECL, CursorKind.UNION_DECL, CursorKind.CLASS_DECL,
           CursorKind.CLASS_TEMPLATE}
ALIASES = {CursorKind.TYPEDEF_DECL, CursorKind.TYPE_ALIAS_DECL}
HIDDEN = (AccessSpecifier.PRIVATE, AccessSpecifier.PROTECTED)


def entry_points(release: Tree, pattern: str) -> list[Path]:
    """The headers that a program includes. Those in symalloc_shmem/ are parts of others."""
    return sorted(path.relative_to(release.prefix)
                  for path in release.prefix.glob(f"include/**/{pattern}")
                  if path.parent.name != "symalloc_shmem")


def is_plumbing(name: str, file: str) -> bool:
    """The compatible headers offer other libraries' names, and keep ours for their own use."""
    return name.lower().startswith("symalloc_") and "/compat/" in file


def spelled(kind: Type) -> str:
    return re.sub(r"\b(struct|union|enum) ", "", kind.get_canonical().spelling)


def calls(function: Cursor, name: str) -> Iterator[str]:
    """One for each number of arguments, so that a new parameter with a default is an addition."""
    parameters = [each for each in function.get_children() if each.kind == CursorKind.PARM_DECL]
    types = [spelled(each.type) for each in parameters]
    result = spelled(function.result_type)
    for count in range(len(types), -1, -1):
        call = f"{name}({', '.join(types[:count])})"
        yield f"{call} -> {result}"
        if function.exception_specification_kind == ExceptionSpecificationKind.BASIC_NOEXCEPT:
            yield f"{call} noexcept"
        if function.is_const_method():
            yield f"{call} const"
        if function.is_converting_constructor():
            yield f"{call} as a conversion"
        if count == 0 or not any(part.kind.is_expression()
                                 for part in parameters[count - 1].get_children()):
            break


def declarations(cursor: Cursor, scope: str = "") -> Iterator[str]:
    kind, name = cursor.kind, scope + cursor.spelling
    if (cursor.spelling == "detail" or cursor.access_specifier in HIDDEN
            or cursor.availability == AvailabilityKind.NOT_AVAILABLE):
        return
    inner = None
    if kind in FUNCTIONS:
        yield from calls(cursor, name)
    elif kind == CursorKind.ENUM_CONSTANT_DECL:
        yield f"{name} = {cursor.enum_value}"
    elif kind == CursorKind.VAR_DECL:
        yield f"{name}, of type {spelled(cursor.type)}"
    elif kind == CursorKind.FIELD_DECL:
        yield f"{name}, of type {spelled(cursor.type)}, at bit {cursor.get_field_offsetof()}"
    elif kind in ALIASES:
        yield f"the type {name}, of kind {cursor.underlying_typedef_type.get_canonical().kind.name}"
    elif kind == CursorKind.CXX_BASE_SPECIFIER:
        yield f"{scope.removesuffix('::')} as a {spelled(cursor.type)}"
    elif kind in CLASSES:
        name = scope + (cursor.spelling or spelled(cursor.type))
        inner = f"{name}::"
        if cursor.type.is_pod():
            yield f"{name}, of {cursor.type.get_size()} bytes"
    elif kind == CursorKind.NAMESPACE:
        inner = f"{name}::"
    elif kind in (CursorKind.ENUM_DECL, CursorKind.UNEXPOSED_DECL):  # The latter is extern "C".
        inner = scope
    if inner is not None:
        for child in cursor.get_children():
            yield from declarations(child, inner)


def parse(tree: Tree, header: Path, language: str, text: str = "") -> TranslationUnit:
    flags = [*LANGUAGES[language], *tree.flags("--cflags", "symalloc"), "-ferror-limit=0",
             "-DSYMALLOC_WITHOUT_ONETBB", "-include", str(tree.prefix / header)]
    options = (TranslationUnit.PARSE_DETAILED_PROCESSING_RECORD
               | TranslationUnit.PARSE_SKIP_FUNCTION_BODIES)
    return Index.create().parse("program", flags, [("program", text)], options)


def errors(unit: TranslationUnit) -> list[Diagnostic]:
    return [each for each in unit.diagnostics if each.severity >= Diagnostic.Error]


def macro_values(tree: Tree, header: Path, macros: list[str]) -> Iterator[str]:
    """The compiler works out each macro that is a number or a handle, and rejects the others."""
    macros = [name for name in macros if "VERSION" not in name]
    unit = parse(tree, header, "C", "".join(f"enum {{ value_of_{name} = (long)({name}) }};\n"
                                            for name in macros))
    rejected = {error.location.line for error in errors(unit)}
    for cursor in unit.cursor.get_children():
        if cursor.kind == CursorKind.ENUM_DECL and cursor.location.line not in rejected:
            yield from (f"the macro {each.spelling.removeprefix('value_of_')} = {each.enum_value}"
                        for each in cursor.get_children() if each.spelling.startswith("value_of_"))


def offered_by(tree: Tree, header: Path, language: str) -> Iterator[str]:
    unit = parse(tree, header, language)
    if problems := errors(unit):
        raise AssertionError(f"{tree.name}'s {header} is not {language}: {problems[0].format()}")
    constants = []
    for cursor in unit.cursor.get_children():
        file, name = str(cursor.location.file), cursor.spelling
        if not file.startswith(str(tree.prefix)) or is_plumbing(name, file):
            continue
        if cursor.kind != CursorKind.MACRO_DEFINITION:
            yield from declarations(cursor)
        elif not name.endswith("_H_") and not name.endswith("_HPP_"):
            yield f"the macro {name}"
            if name.isupper():
                constants.append(name)
    if language == "C":
        yield from macro_values(tree, header, constants)


def c_and_cxx_names(tree: Tree, release: Tree, pattern: str = "*.h*") -> set[str]:
    return {f"{header} gives {language} {offer}"
            for header in entry_points(release, pattern) if (tree.prefix / header).exists()
            for language in (LANGUAGES if header.suffix == ".h" else ["C++"])
            for offer in offered_by(tree, header, language)}


def fortran_constants(tree: Tree, release: Tree) -> set[str]:
    facts = set()
    for header in entry_points(release, "*.fh"):
        with scratch() as folder:
            (folder / "program.f90").write_text(f"include '{header}'\nend\n")
            dump = run("gfortran", "-fsyntax-only", "-fdump-fortran-original", "-fcray-pointer",
                       f"-I{tree.prefix}", *tree.flags("--cflags-only-I", "symalloc"),
                       "program.f90", cwd=folder)
        for name, value in re.findall(r"symbol: '(\w+)'.*\n.*\n.*PARAMETER.*\n *value: (.*)", dump):
            facts.add(f"{header} gives {name.upper()}")
            if "version" not in name:
                facts.add(f"{header} gives {name.upper()} = {value}")
    return facts
