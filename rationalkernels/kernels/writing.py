"""`write_gram`: a kernel's matrix as a file, within a bound on memory, and resuming where a run was stopped."""

import logging
import math
import shutil
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np

from rationalkernels.automata.corpus import field_contents
from rationalkernels.engines.gram import Block, EngineOptions, Gram, Problem, Workers, blocks, fill, threads
from rationalkernels.engines.out_of_core.journal import Fingerprint, Unfinished, temporary
from rationalkernels.engines.out_of_core.tiles import TilePlanner, Tiling, write_tiles
from rationalkernels.formats.writing.matrices import (
    MATRIX_FORMATS,
    LibsvmLabels,
    MatrixText,
    format_of,
    npy_header,
    output_stream,
    write_beside,
)
from rationalkernels.kernels.base import Kernel, checked
from rationalkernels.kernels.grammar import grammars_in
from rationalkernels.kernels.state import digest, identity
from rationalkernels.support.errors import InputError, LimitError, RationalKernelsError, size_text, warn
from rationalkernels.support.files import PathLike, is_stream, scratch_file
from rationalkernels.support.memory import bytes_of
from rationalkernels.support.threads import Progress, in_threads

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger("rationalkernels")

_VALUES_SINCE = (
    "0.1.0"  # The last release that changed a kernel's values. A matrix begun before it starts over.
)
_SECONDS_BETWEEN_RECORDS = 5.0
_SECONDS_BETWEEN_RECORDS_IN_TILES = 0.5
_VALUES_AT_ONCE = 1 << 15  # How many are converted to text in one piece.


def write_gram(
    kernel: Kernel,
    X: Any,
    Y: Any = None,
    *,
    path: PathLike,
    labels: Sequence[object] | None = None,
    memory: float | str | None = None,
    client: "Client | None" = None,
    engine: str = "auto",
    jobs: int | None = None,
    factoring: int = 11,
    progress: Progress | None = None,
) -> None:
    """Write `kernel(X, Y)` to a file. The matrix need not fit in memory.

    If the call is interrupted, the same call resumes from PATH.partial.

    Parameters
    ----------
    kernel : Kernel
    X, Y : Corpus or list of items
        The rows and the columns. Y defaults to X.
    path : str or path
        A file ending in .npy, .tsv or .libsvm, or `-` for standard output.
    labels : sequence, optional
        One label per item of X, for .libsvm.
    memory : int or str, optional
        A limit on all the memory of this process, in bytes or as "2G".
    client : dask.distributed.Client, optional
        Its workers compute the matrix.
    engine, jobs, factoring, progress
        As when calling the kernel.

    Raises
    ------
    RationalKernelsError
        If an argument is invalid, memory or disk space is too small, or the file cannot be written.

    Examples
    --------
    >>> import rationalkernels as rk
    >>> import numpy, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     rk.write_gram(rk.ngram(n=1), ["a b", "b"], path=f"{folder}/K.npy")
    ...     numpy.load(f"{folder}/K.npy").tolist()
    [[2.0, 1.0], [1.0, 1.0]]
    """
    if not isinstance(kernel, Kernel):
        raise RationalKernelsError(f"{kernel!r:.80} is not a kernel. Give one, such as ngram(n=2).")
    kind = format_of(path, MATRIX_FORMATS)
    limit = None if memory is None else bytes_of(memory)
    if client is not None:
        from rationalkernels.engines.out_of_core.cluster import check

        check(client)
    problem = kernel.problem(X, Y, checked(EngineOptions(engine, jobs, factoring)))
    classes = _classes(labels, problem.layout.shape[0], kind)
    if classes and kernel.is_distance:
        warn(f"{kernel!r} is a distance, and LIBSVM needs a similarity. Add .gaussian(sigma=...).")
    text = None
    if kind != ".npy":
        text = MatrixText(problem.layout.columns, classes.numbers if classes else None)
    writer = _MatrixWriter(kernel, problem, limit, client, text, progress)
    if path == "-" or is_stream(path):
        writer.to_stream(path)
    else:
        writer.to_file(path, classes.table if classes else "")


def _classes(labels: Sequence[object] | None, rows: int, kind: str) -> LibsvmLabels | None:
    if kind != ".libsvm":
        if labels is not None:
            raise RationalKernelsError(f"{kind} holds no labels. Give none, or end the path in .libsvm.")
        return None
    if labels is not None and len(labels) != rows:
        raise InputError(f"there are {len(labels):,} labels for {rows:,} items. Give one for each item of X.")
    return LibsvmLabels.of([0] * rows if labels is None else labels)


def _depth(kernel: Kernel) -> int:
    return max((1 + _depth(operand) for operand in kernel.operands.values()), default=0)


@contextmanager
def _writing(name: PathLike) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(
            f"{name}: cannot be written: {error.strerror or error}. Fix that, and run it again."
        ) from error


class _MatrixWriter:
    """Computes one matrix in tiles, and writes it to a file or a stream."""

    def __init__(
        self,
        kernel: Kernel,
        problem: Problem,
        limit: int | None,
        client: "Client | None",
        text: MatrixText | None,
        progress: Progress | None,
    ) -> None:
        self.kernel = kernel
        self.problem = problem
        self.client = client
        self.text = text
        self.progress = progress
        self.shape = problem.layout.shape
        self.planner = TilePlanner(limit, problem.layout, copies=3 + _depth(kernel))
        self.record_interval = (
            _SECONDS_BETWEEN_RECORDS if limit is None else _SECONDS_BETWEEN_RECORDS_IN_TILES
        )

    def fingerprint(self) -> Fingerprint:
        items, layout, options = self.problem
        fields, arrays = field_contents(items)
        return Fingerprint(
            digest(
                [layout.shape, layout.square, list(items.symbols.names), *fields], [*items.graphs, *arrays]
            ),
            digest(identity(self.kernel)),
            digest([options.engine, options.factoring, _VALUES_SINCE]),
        )

    def to_file(self, path: PathLike, classes: str) -> None:
        with _writing(path), Unfinished(path, self.shape, self.fingerprint, self.record_interval) as file:
            draft = file.path.with_name(f"{file.path.name}-text")
            draft.unlink(missing_ok=True)  # A run that was killed may have left it.
            self._check_disk(path, file.path.parent, file.lacking + self._text_size(np.zeros(1)))
            gram, tiling, workers = self._prepare()
            if self.text and shutil.disk_usage(draft.parent).free < file.lacking + self._text_size(None):
                self._check_disk(path, draft.parent, file.lacking + self._text_size(_sample(gram)))
            file.begin()
            try:
                write_tiles(gram, file, tiling, workers, self.progress)
            except LimitError:  # A value overflows, and would do so again.
                file.discard()
                raise
            if not self.text:
                file.publish()
                return
            with scratch_file(draft), ExitStack() as files, open(draft, "xb") as stream:
                self._convert(file.read, stream, tiling.jobs)
                stream.flush()
                file.settle(stream.fileno())
                if classes:
                    write_beside(files, path, ".classes", classes)
                file.publish(draft)

    def to_stream(self, path: PathLike) -> None:
        """A stream needs the first row first, but it is finished last. So keep the matrix until it is whole."""
        gram, tiling, workers = self._prepare()
        with ExitStack() as stack:
            if tiling.rows >= self.shape[0]:
                read: Callable[[Block], np.ndarray] = fill(gram, None, self.progress, workers).__getitem__
            else:
                folder = Path(tempfile.gettempdir())
                with _writing(folder):
                    file = stack.enter_context(temporary(self.shape))
                    self._check_disk(folder, folder, file.lacking)
                    file.begin()
                    write_tiles(gram, file, tiling, workers, self.progress)
                read = file.read
            self._convert(read, stack.enter_context(output_stream(path)), tiling.jobs)

    def _prepare(self) -> tuple[Gram, Tiling, Workers]:
        features = self.planner.for_features(self.problem, len(list(grammars_in(self.kernel))))
        options = self.problem.options._replace(memory=features)
        gram = self.kernel.gram(self.problem._replace(options=options))
        tiling = self.planner.tiling(gram, options.jobs)
        rows = self.shape[0]
        log.debug("tiles: %d of up to %d rows", math.ceil(rows / tiling.rows), min(tiling.rows, rows))
        if self.client is None:
            return gram, tiling, threads(gram, tiling.jobs)
        from rationalkernels.engines.out_of_core.cluster import Cluster

        return gram, tiling, Cluster(gram, self.client)

    def _text_size(self, sample: np.ndarray | None) -> int:
        """The size of the text if its numbers are like the sample, or its largest size if that is None."""
        return self.text.size(self.shape[0], sample) if self.text else 0

    def _check_disk(self, name: PathLike, folder: Path, needed: int) -> None:
        if needed > (free := shutil.disk_usage(folder).free):
            rows, columns = self.shape
            smaller = "write .npy, which is smaller, " if self.text else ""
            raise LimitError(
                f"{name}: a {rows:,} × {columns:,} matrix needs {size_text(needed)} more of the disk, which has "
                f"{size_text(free)} free. Make room, choose another disk, {smaller}or use `rk features`."
            )

    def _convert(self, read: Callable[[Block], np.ndarray], stream: BinaryIO, jobs: int) -> None:
        rows, columns = self.shape
        step = max(1, _VALUES_AT_ONCE // max(columns, 1))

        def converted(top: int) -> bytes | memoryview:
            values = read((slice(top, min(top + step, rows)), slice(0, columns)))
            return self.text.lines(values, top) if self.text else values.tobytes()

        if not self.text:
            stream.write(npy_header(self.shape))
        tops = range(0, rows, step)
        for top, data in zip(tops, in_threads(converted, tops, jobs), strict=True):
            stream.write(data)
            if self.progress:
                self.progress(min(top + step, rows), rows)


def _sample(gram: Gram) -> np.ndarray:
    """A few thousand values from the last rows."""
    block = next(blocks(gram, *(slice(0, size) for size in gram.layout.shape)), None)
    values = gram.block(*block).ravel() if block else np.zeros(1)
    return values[:: 1 + len(values) // 10_000]
