"""The scenarios that ship with fdjax."""

from importlib import resources


def builtin_scenarios() -> dict[str, str]:
    """Each one's name and commented text, whose first line describes it."""
    files = sorted(
        resources.files("fdjax").joinpath("scenarios").iterdir(), key=lambda file: file.name.removesuffix(".toml")
    )
    return {file.name.removesuffix(".toml"): file.read_text("utf-8") for file in files if file.name.endswith(".toml")}
