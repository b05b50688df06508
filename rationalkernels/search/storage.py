"""The file of an index: `save` and `load`, on the container of `support.container`.

It holds the kernel with its compiled transducers, the items as a model holds its support items, and how they were read.
The tries or the inverted index are built again on loading. That takes time linear in the items, and leaves the methods
free to change.
"""

from collections.abc import Mapping
from dataclasses import replace

from rationalkernels.automata.corpus import Corpus, compacted
from rationalkernels.automata.symbols import Symbols
from rationalkernels.formats.steps import Reading
from rationalkernels.kernels.base import Kernel
from rationalkernels.kernels.state import UnknownOperationError, digest, from_state, identity, to_state
from rationalkernels.learn import storage
from rationalkernels.learn.inputs import FieldKind
from rationalkernels.support import container
from rationalkernels.support.errors import InputError, RationalKernelsError
from rationalkernels.support.files import PathLike

KIND = "index"
VERSION = 1


def save(
    path: PathLike, kernel: Kernel, items: Corpus, reading: Reading, kinds: Mapping[str, FieldKind]
) -> None:
    """Write an index atomically."""
    items = compacted(items)
    header, arrays = storage.items_state(items)
    content = {
        "version": VERSION,
        "kernel": to_state(kernel),
        "symbols": items.symbols.names,
        "numbered": items.symbols.numbered,
        "reading": storage.reading_state(reading),
        "fields": storage.fields_state(kinds),
        **header,
    }
    container.save(path, KIND, content, arrays)


def load(path: PathLike, expected: Kernel | None) -> tuple[Kernel, Corpus]:
    """Read an index's kernel and items. Raises InputError if it is damaged, or its kernel is not the one expected."""
    with container.opened(path, KIND) as (content, arrays):
        if content["version"] > VERSION:
            raise InputError(
                f"{path}: has index format {content['version']}, and this release reads up to {VERSION}. "
                "Upgrade rationalkernels."
            )
        try:
            kernel = from_state(content["kernel"])
            symbols = Symbols(map(str, content["symbols"]), bool(content["numbered"]))
            items = storage.items_from(
                content, arrays, symbols, storage.fields_from(content["fields"], kernel)
            )
            items = replace(items, source=str(path), options=storage.reading_from(content["reading"]))
        except UnknownOperationError as error:
            raise InputError(f"{path}: {error}") from None
        except (RationalKernelsError, AttributeError) as error:  # These mean that the file is damaged.
            raise ValueError(str(error)) from error
    if expected is not None and digest(identity(expected)) != digest(identity(kernel)):
        other = "which has changed since" if expected == kernel else f"not for {expected!r}"
        raise InputError(
            f"{path}: was made for {kernel!r}, {other}. Give no kernel to use its own, or index the items again."
        )
    return kernel, items
