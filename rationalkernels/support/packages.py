"""Packages that may be missing: `require_package` imports one, or says in one line how to install it."""

from importlib import import_module

from rationalkernels.support.errors import RationalKernelsError

INSTALL_COMMANDS = {
    "pynini": "conda install -c conda-forge pynini",
    "pywrapfst": "conda install -c conda-forge pynini",
    "matplotlib": "pip install matplotlib",
    "openpyxl": "pip install openpyxl",
    "optuna": "pip install optuna",
    "pyarrow": "pip install pyarrow",
    "distributed": "pip install 'dask[distributed]'",
}
"""For each module that an installation may lack, the command that installs it."""


class MissingPackageError(RationalKernelsError, ImportError):
    """The work needs a package that is not installed, or that cannot be imported."""


def require_package(module: str, need: str) -> None:
    """Check that an optional package can be imported. Call it just before the `import` statement.

    Parameters
    ----------
    module : str
        A key of `INSTALL_COMMANDS`.
    need : str
        How the message begins: what needs which package, as in "plots need matplotlib".

    Raises
    ------
    MissingPackageError
        If the import fails.
    """
    command = INSTALL_COMMANDS[module]
    try:
        import_module(module)
    except ImportError as error:
        if isinstance(error, ModuleNotFoundError) and error.name == module:
            cause = "is not installed"
        else:
            cause = f"cannot be imported ({' '.join(str(error).split())})"
        raise MissingPackageError(f"{need}, which {cause}. Install it with: {command}") from None


def require_pynini() -> None:
    """Raise `MissingPackageError` unless pynini, which brings pywrapfst with it, can be imported."""
    require_package("pynini", "kernels, grammars and FSTs need pynini")
