"""Lists the public interface of the package that is installed: names, signatures, commands and flags."""

import dataclasses
import inspect
import json
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import click

import rationalkernels as rk
from rationalkernels import cli

MODULES = ["rationalkernels", "rationalkernels.grammar", "rationalkernels.labeling", "rationalkernels.learn"]
EXTENSION_POINTS = [
    "rationalkernels.automata.corpus.Corpus",
    "rationalkernels.formats.document.Document",
    "rationalkernels.formats.format.Format",
    "rationalkernels.formats.registry.ENTRIES",
    "rationalkernels.formats.registry.Entry",
    "rationalkernels.formats.sniffing.first_lines",
    "rationalkernels.formats.strings.from_strings",
    "rationalkernels.kernels.base.Kernel",
    "rationalkernels.kernels.operation.Elementwise",
    "rationalkernels.kernels.operation.checked_kernel",
    "rationalkernels.kernels.operation.checked_number",
]
"""What docs/extending imports."""


def parameters_of(function):
    """The parameters' names, marked as in a signature. `=` follows a name that has a default."""
    marks = {inspect.Parameter.VAR_POSITIONAL: "*", inspect.Parameter.VAR_KEYWORD: "**"}
    names = []
    for each in inspect.signature(function).parameters.values():
        if each.kind == each.KEYWORD_ONLY and not any(name.startswith("*") for name in names):
            names.append("*")
        names.append(marks.get(each.kind, "") + each.name + ("" if each.default is each.empty else "="))
    return " ".join(names)


def members_of(kind):
    """The names of the public members that the package gives a class, with the operators."""
    ours = [each for each in kind.__mro__ if each.__module__.startswith("rationalkernels")]
    operators = {
        "__call__",
        "__add__",
        "__mul__",
        "__rmul__",
        "__pow__",
        "__len__",
        "__getitem__",
        "__iter__",
    }
    names = {name for each in ours for name in vars(each) if not name.startswith("_") or name in operators}
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind) if not field.name.startswith("_")}
    return sorted(name for name in names if not name.endswith("_request"))


def described(value):
    is_error = inspect.isclass(value) and issubclass(value, BaseException)
    return parameters_of(value) if callable(value) and not is_error else None


def names():
    """From each dotted name to its parameters, or to None if it is not called."""
    found = {}
    for module in MODULES:
        for name in import_module(module).__all__:
            value = getattr(import_module(module), name)
            found[f"{module}.{name}"] = described(value)
            if inspect.isclass(value) and (module == "rationalkernels" or name not in rk.__all__):
                for member in members_of(value):
                    found[f"{module}.{name}.{member}"] = described(getattr(value, member, None))
    for name in EXTENSION_POINTS:
        module, _, attribute = name.rpartition(".")
        with suppress(ImportError, AttributeError):  # Not every release has each.
            found[name] = described(getattr(import_module(module), attribute))
    return found


def commands(command=cli.rk, words="rk"):
    """From each command to its flags, each with the choices that it has."""
    context = click.Context(command)
    flags = {
        flag: " ".join(map(str, getattr(option.type, "choices", ()))) if not option.is_flag else None
        for option in command.params
        if isinstance(option, click.Option)
        for flag in option.opts + option.secondary_opts
    }
    found = {words: flags}
    for name in command.list_commands(context) if isinstance(command, click.Group) else ():
        found |= commands(command.get_command(context, name), f"{words} {name}")
    return found


def write(path):
    record = {"version": rk.__version__, "names": names(), "commands": commands()}
    Path(path).write_text(json.dumps(record, indent=1) + "\n")
