"""Packages that may be missing: `require_package` imports one, or says in one line how to install it.

Also the versions of Numba that are known to work with `machine_code`.
"""

from importlib import import_module

from rationalkernels.support.errors import RationalKernelsError

INSTALL_COMMANDS = {
    "pynini": "conda install -c conda-forge pynini",
    "pywrapfst": "conda install -c conda-forge pynini",
    "logomaker": "pip install logomaker",
    "matplotlib": "pip install matplotlib",
    "openpyxl": "pip install openpyxl",
    "optuna": "pip install optuna",
    "pyarrow": "pip install pyarrow",
    "yaml": "pip install pyyaml",
    "fastapi": "pip install fastapi uvicorn",
    "uvicorn": "pip install fastapi uvicorn",
    "distributed": "pip install 'dask[distributed]'",
}
"""For each module that an installation may lack, the command that installs it."""

TESTED_COMPILERS = {("0.60.0", "0.43.0"), ("0.68.1", "0.50.0")}
"""Versions of Numba and llvmlite. To add a pair, list it and run tests/support and tests/test_numba.py with it."""


class MissingPackageError(RationalKernelsError, ImportError):
    """The work needs a package that is not installed, or that cannot be imported."""


def require_package(module: str, need: str) -> None:
    """Check that an optional package can be imported. Call it just before the `import` statement.

    `module` is a key of `INSTALL_COMMANDS`. `need` begins the message, as in "plots need matplotlib".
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
