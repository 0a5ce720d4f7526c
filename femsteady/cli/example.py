"""`femsteady example`."""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from femsteady.cli.bundle import catalogue, copy_examples
from femsteady.cli.failures import explaining_failures
from femsteady.cli.request import Json, Settings
from femsteady.cli.terminal import answer
from femsteady.cli.values import settings_of
from femsteady.errors import InputError
from femsteady.report.writing.prose import paragraph, sections


def example(
    name: Annotated[str | None, Argument(metavar="NAME", help="The example to copy.")] = None,
    settings: Settings = None,
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="Copy it into this folder; without a NAME, copy every one."),
    ] = None,
    as_json: Json = False,
) -> None:
    """List the bundled problems, or copy one. A bundled NAME also works as FILE."""
    with explaining_failures():
        if settings and name is None:
            raise InputError("--set changes the copy of one example. Give its NAME.")
        titles, files = catalogue(), []
        if name is not None or out is not None:
            names = list(titles) if name is None else [name]
            files = copy_examples(names, out or Path(), settings_of(settings or ()))
        if as_json:
            listed = [{"name": own, "title": title} for own, title in titles.items()]
            document = {"examples": listed} if name is None else {}
            answer(json.dumps(document | {"files": list(map(str, files))}, indent=2))
        else:
            answer("\n".join(f"Wrote {file}" for file in files) or _listing(titles))


def _listing(titles: dict[str, str]) -> str:
    width = max(map(len, titles), default=0) + 2
    return sections(
        "\n".join(paragraph(title or "-", name.ljust(width)) for name, title in titles.items()),
        paragraph(
            "A problem's NAME works as FILE, as in `femsteady solve ivlev` or `femsteady eigen "
            "l-shape`. Copy a problem or a script with `femsteady example NAME`."
        ),
    )
