"""`fdjax scenarios`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from fdjax._version import __version__
from fdjax.cli import options
from fdjax.cli.reports import display
from fdjax.errors import InputError, check_choice
from fdjax.files.builtin import builtin_scenarios
from fdjax.files.text import write_text


def scenarios(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="Print this one's commented file.")] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write it to a new file.")
    ] = None,
    as_json: options.AsJson = False,
) -> None:
    """List the built-in scenarios, or write a commented one to start from."""
    texts = builtin_scenarios()
    if name is not None or output is not None:
        check_choice("scenario", name := name or "paper", texts)
        texts = {name: texts[name]}
    about = {own: text.partition("\n")[0].removeprefix("# ") for own, text in texts.items()}
    if output is not None and name is not None:
        if output.exists():
            raise InputError(f"{output} exists; choose another name, or delete it first")
        write_text(output, texts[name])
    if as_json:
        print(json.dumps({"version": __version__, "scenarios": about}, indent=2))
    elif output is not None:
        display.say(f"Wrote {output}. Next: fdjax evaluate {output}")
    elif name is not None:
        print(texts[name], end="")
    else:
        for own, description in about.items():
            display.say(f"{own:16}{description}")
