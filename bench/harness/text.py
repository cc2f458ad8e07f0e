"""Keeps users' words, such as a peer's name, from being taken for more than text."""

import re

# An underscore inside a word and a bracket with no address after it mean nothing.
MARKUP = re.compile(r"[\\`*~$&<|]|(?<=\])[(\[]|(?<![^\W_])_|_(?![^\W_])")


def printable(text: str) -> str:
    """Writes each byte of what is not so as `symalloc compare` does: \\x1b."""
    return "".join(each if each.isprintable() else
                   "".join(f"\\x{byte:02x}" for byte in each.encode(errors="surrogatepass"))
                   for each in text)


def markdown(text: str) -> str:
    return MARKUP.sub(r"\\\g<0>", printable(text))
