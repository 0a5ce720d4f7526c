"""What a problem takes from outside its own text: files, and Python objects."""

import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from femsteady.domains.text import read_bytes
from femsteady.problem.data import is_python_data
from femsteady.problem.problem import Problem

_TRIANGLE = (".node", ".ele", ".edge", ".poly")  # one mesh, under one stem
# Where a file names others: XDMF's arrays, and Abaqus's includes.
_REFERENCES = re.compile(
    rb">\s*([^<>\n\0]{1,500}?):/[^<>]*</DataItem>|(?im:^\*[^\n]*\bINPUT\s*=\s*\"?([^\",\r\n]+))"
)


def python_objects(problem: Problem) -> list[Any]:
    """Its functions and computed fields."""
    tables = (problem.keywords.get(key, {}) for key in ("parameters", "fields", "initial"))
    return [value for table in tables for value in table.values() if is_python_data(value)]


def with_files(keywords: Mapping[str, Any], change: Callable[[Path], Any]) -> dict[str, Any]:
    """A problem's keywords, with the name of each file replaced by `change` of its path."""

    def changed(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {k: v if k in ("column", "feature") else changed(v) for k, v in value.items()}
        if isinstance(value, str | os.PathLike) and os.path.isfile(keywords["folder"] / value):
            return change(keywords["folder"] / value)
        return value

    tables = ("domain", "fields", "initial")
    return {key: changed(value) if key in tables else value for key, value in keywords.items()}


def contents(path: Path) -> dict[Path, bytes]:
    """The file, and those that are read along with it."""
    found, waiting = {}, [path]
    while waiting:
        file = waiting.pop()
        if (normal := Path(os.path.abspath(file))) not in found and os.path.isfile(file):
            found[normal] = read_bytes(file)
            waiting += _companions(file, found[normal])
    return found


def _companions(file: Path, content: bytes) -> list[Path]:
    if file.suffix.lower() in _TRIANGLE:
        return [file.with_suffix(suffix) for suffix in _TRIANGLE]
    if b"<Xdmf" not in content[:2000] and file.suffix.lower() != ".inp":
        return []
    names = (b"".join(groups).strip() for groups in _REFERENCES.findall(content))
    return [file.parent / name.decode(errors="replace") for name in names]
