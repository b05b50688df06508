"""`field_options`: the flags that give items their fields. `sources` and `split` interpret them."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from rationalkernels.formats.field_files import FieldSource


def field_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add --field and --field-column to a command, and pass them as `fields`, a dict from name to FieldSource."""

    @click.option(
        "--field",
        "field_files",
        metavar="NAME=FILE",
        multiple=True,
        help='Further strings, lattices or vectors for each key, on which k.on("NAME") is a kernel.',
    )
    @click.option(
        "--field-column",
        "field_columns",
        metavar="NAME[=COLUMN,...]",
        multiple=True,
        help="A field from columns of X. Columns of numbers make a vector, and `x*` names all that begin with x.",
    )
    @functools.wraps(command)
    def with_fields(
        *arguments: Any, field_files: tuple[str, ...], field_columns: tuple[str, ...], **options: Any
    ) -> Any:
        return command(*arguments, fields=sources(field_files, field_columns), **options)

    return with_fields


def sources(files: Sequence[str], columns: Sequence[str] = ()) -> "dict[str, FieldSource]":
    """Interpret the values of the two flags. A name that is given several files gets them all."""
    if not files and not columns:
        return {}
    from rationalkernels.formats.field_files import FieldSource

    found: dict[str, FieldSource] = {}
    for given in files:
        name, _, path = given.partition("=")
        if not name or not path:
            raise click.UsageError(
                f"the field {given!r} needs a name and a file, as in context=FILE. For a column of X, give "
                "--field-column NAME."
            )
        found[name] = FieldSource((*found.get(name, FieldSource()).paths, path))
    for given in columns:
        name, _, listed = given.partition("=")
        if not name or name in found:
            raise click.UsageError(f"--field-column {given} needs a name that no other field has.")
        found[name] = FieldSource(columns=tuple(listed.split(",")) if listed else (name,))
    return found


def files_of(fields: "Mapping[str, FieldSource]") -> list[str]:
    """All the files that the fields are read from."""
    return [path for source in fields.values() for path in source.paths]


def split(fields: "Mapping[str, FieldSource]") -> "tuple[dict[str, FieldSource], dict[str, FieldSource]]":
    """The fields of each of two inputs. Of two files with one name, each input gets its own; one serves both."""
    first = dict(fields)
    second = dict(fields)
    for name, source in fields.items():
        if len(source.paths) == 2:
            first[name] = source._replace(paths=source.paths[:1])
            second[name] = source._replace(paths=source.paths[1:])
    return first, second
