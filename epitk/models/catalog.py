"""The names of the built-in models. Shell completion imports this, so it imports nothing heavy."""

from pathlib import Path

BUILTIN_FOLDER = Path(__file__).parent / "builtin"


def builtin_names() -> list[str]:
    return sorted(path.stem for path in BUILTIN_FOLDER.glob("*.toml"))
