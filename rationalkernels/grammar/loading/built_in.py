"""What needs no pynini of loading: `builtins` lists the built-in grammars, and `NotAKernel` is raised for a rewrite."""

from pathlib import Path

from rationalkernels.support.errors import GrammarError


class NotAKernel(GrammarError):
    """The grammar defines `each_word`, so it gives a rewrite and no Machine."""


def builtin_folder() -> Path:
    """Return the folder of the built-in grammars: inside the package in a wheel, beside it in a checkout."""
    package = Path(__file__).parents[2]
    return package / "grammars" if (package / "grammars").is_dir() else package.parent / "grammars"


def builtins() -> dict[str, Path]:
    """Return the path of each built-in grammar, by name."""
    return {path.stem: path for path in sorted(builtin_folder().glob("*.py"))}
