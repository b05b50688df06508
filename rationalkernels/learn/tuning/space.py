"""The numbers that a search may change: `numbers_of` finds them, and `with_values` puts others in their place.

Nothing here knows a grammar's parameters. Whether a number is whole, and how far it may go, is found by building the
kernel with other values and seeing which it refuses.
"""

import ast
import copy
import math
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from numbers import Integral, Real
from typing import Any, NamedTuple

from rationalkernels.kernels.base import Kernel
from rationalkernels.kernels.expression import parse
from rationalkernels.kernels.literals import literal, value_of
from rationalkernels.kernels.rewrite import Rewrite
from rationalkernels.kernels.state import identity, is_built_in
from rationalkernels.learn.similarity import rounded
from rationalkernels.support.errors import RationalKernelsError, suggest

Path = tuple[str, ...]
"""The names of the operands that lead from a kernel to one inside it."""

_FACTORS = {"C": 30, "weight": 10, "offset": 10}
_USUAL_FACTOR = 4
_LONGEST_TABLE = 20
"""A list or table with more numbers than this is data, and is searched only if it is named."""
_QUOTED_OR_WEIGHT = re.compile(
    r"""\\.|(?<!\w)'[^']*'|"[^"]*"|<\s*((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*>"""
)


class Number(NamedTuple):
    """One number of a kernel, or C."""

    name: str
    start: float
    low: float
    high: float
    """`low` and `high` are of type int if the number is whole, and equal if it is fixed."""
    owner: str = ""
    """The expression that it belongs to."""
    path: Path | None = None
    """Where that is. None stands for the model, which owns C."""
    parameter: str = "C"
    position: int = 0
    """Its place among the numbers of that parameter, which may be a list, a table, a pattern or a rewrite."""
    part: Path | None = None
    """The part that must be computed again when it changes, if any."""


def _mapped(value: Any, change: Callable[[Any], Any]) -> Any:
    """A parameter's value, with `change` applied to each of its numbers in turn."""
    if isinstance(value, Real) and not isinstance(value, bool):
        return change(value) if math.isfinite(value) else value
    if isinstance(value, str):
        return _QUOTED_OR_WEIGHT.sub(
            lambda match: f"<{change(float(match[1])):g}>" if match[1] else match[0], value
        )
    if type(value) in (list, tuple):
        return type(value)(_mapped(each, change) for each in value)
    if isinstance(value, Mapping):
        return {key: _mapped(each, change) for key, each in value.items()}
    return _mapped_rewrite(value, change) if isinstance(value, Rewrite) else value


def _rewrite_call(rewrite: Rewrite) -> tuple[str, list[Any], dict[str, Any]] | None:
    """The name, arguments and parameters in a rewrite's expression, or None if they are not all literals."""
    try:
        call: Any = ast.parse(rewrite.expression, mode="eval").body
        parameters = {keyword.arg: value_of(keyword.value) for keyword in call.keywords}
        return call.func.id, list(map(value_of, call.args)), parameters
    except (SyntaxError, ValueError, TypeError, AttributeError):
        return None


def _mapped_rewrite(rewrite: Rewrite, change: Callable[[Any], Any]) -> Rewrite:
    if not (call := _rewrite_call(rewrite)):
        return rewrite
    name, arguments, parameters = call
    if (changed := _mapped(parameters, change)) == parameters:
        return rewrite
    texts = [*map(literal, arguments), *(f"{key}={literal(value)}" for key, value in changed.items())]
    kernel = parse(f"ngram(n=1).through({name}({', '.join(texts)}), best={rewrite.is_best})")
    return kernel.get_params(deep=False)["rewrite"]


def _listed(value: Any) -> list[Any]:
    found: list[Any] = []

    def note(number: Any) -> Any:
        found.append(number)
        return number

    _mapped(value, note)
    return found


def _replaced(value: Any, by_position: Mapping[int, float]) -> Any:
    numbers = iter([by_position.get(position, old) for position, old in enumerate(_listed(value))])
    return _mapped(value, lambda _: next(numbers))


def with_values(kernel: Kernel, values: Mapping[Number, float], path: Path = ()) -> Kernel:
    """The kernel with these numbers changed. Raises RationalKernelsError if it refuses them."""
    changes: dict[str, Any] = {}
    for name, value in kernel.get_params(deep=False).items():
        if isinstance(value, Kernel):
            if (operand := with_values(value, values, (*path, name))) is not value:
                changes[name] = operand
        elif own := {
            each.position: new for each, new in values.items() if (each.path, each.parameter) == (path, name)
        }:
            changes[name] = _replaced(value, own)
    return copy.copy(kernel).set_params(**changes) if changes else kernel


def _written(kernel: Kernel, path: Path = (), part: Path | None = None) -> Iterator[Number]:
    """The kernel's numbers from left to right, each still fixed, and named after its parameter."""
    if part is None and not kernel.only_combines:
        part = path
    parameters = kernel.get_params(deep=False)
    for parameter, written in kernel.written_names.items():
        value = parameters[parameter]
        if isinstance(value, Kernel):
            yield from _written(value, (*path, parameter), part)
            continue
        names = [written] * len(_listed(value))
        if isinstance(value, Rewrite) and (call := _rewrite_call(value)):
            names = [key for key, each in call[2].items() for _ in _listed(each)]
        for position, (name, start) in enumerate(zip(names, _listed(value), strict=True)):
            yield Number(name, start, start, start, repr(kernel), path, parameter, position, part)


def _numbered(numbers: list[Number]) -> list[Number]:
    """Numbers that share a name become NAME.1, NAME.2 and so on."""
    totals = Counter(number.name for number in numbers)
    seen: Counter[str] = Counter()
    result = []
    for number in numbers:
        seen[number.name] += 1
        is_shared = totals[number.name] > 1
        result.append(number._replace(name=f"{number.name}.{seen[number.name]}") if is_shared else number)
    return result


def _family(number: Number) -> str:
    return number.name.partition(".")[0]


def _named(name: str, numbers: list[Number]) -> list[Number]:
    found = [number for number in numbers if name in (number.name, _family(number))]
    if not found:
        names = list(dict.fromkeys(each for number in numbers for each in (_family(number), number.name)))
        raise RationalKernelsError(f"there is no number called {name!r}. {suggest(str(name), names)}")
    return found


def numbers_of(
    kernel: Kernel,
    C: float | None,
    fix: Sequence[str] = (),
    only: Sequence[str] = (),
    ranges: Mapping[str, tuple[float, float]] | None = None,
) -> list[Number]:
    """The kernel's numbers, and C unless that is None, each with its range. `tune` describes the arguments."""
    numbers = _numbered([*_written(kernel), *([] if C is None else [Number("C", C, C, C)])])
    given: dict[Number, tuple[float, float]] = {}
    for name, ends in sorted((ranges or {}).items()):  # `power.2` then overrides `power`.
        given |= dict.fromkeys(_named(name, numbers), ends)
    fixed = {number for name in fix for number in _named(name, numbers)}
    if only:
        free = {number for name in only for number in _named(name, numbers)}
    else:
        sizes = Counter((number.path, number.parameter) for number in numbers)
        free = {number for number in numbers if sizes[number.path, number.parameter] <= _LONGEST_TABLE}
    for name in (ranges or {}).keys() & set(fix):
        raise RationalKernelsError(f"{name} is both fixed and given a range. Give one or the other.")
    result = []
    with warnings.catch_warnings(action="ignore"):
        for number in numbers:
            if number in given and number not in fixed:
                number = _within(kernel, number, given[number])
            elif number in free - fixed:
                number = _with_usual_range(kernel, number)
            result.append(number)
    return result


def _built(kernel: Kernel, number: Number, value: float) -> Kernel | None:
    """The kernel with one number changed, or None if that is refused."""
    try:
        return with_values(kernel, {number: value})
    except RationalKernelsError:
        return None


def _is_whole(kernel: Kernel, number: Number) -> bool:
    """A number that is written as whole is taken for a real if the kernel accepts a half, as a cost of 1 does."""
    if not isinstance(number.start, Integral):
        return False
    owner = kernel
    for name in number.path or ():
        owner = owner.operands[name]
    if not is_built_in(owner):  # A user's class may check nothing.
        return True
    return not any(_built(kernel, number, float(number.start) + step) for step in (-0.5, 0.5))


def _within(kernel: Kernel, number: Number, ends: Any) -> Number:
    """The number with the range that the user gave. A start outside it moves to its nearer end."""
    is_pair = isinstance(ends, Sequence) and len(ends) == 2
    if not (
        is_pair and all(isinstance(end, Real) and math.isfinite(end) for end in ends) and ends[0] <= ends[1]
    ):
        raise RationalKernelsError(
            f"the range of {number.name} cannot be {ends!r}. Give two numbers, the lower one first."
        )
    if number.path is None and ends[0] <= 0:
        raise RationalKernelsError(f"the range of C cannot begin at {ends[0]:g}. Give numbers above 0.")
    kind = int if _is_whole(kernel, number) else float
    low, high = map(kind, ends)
    if [low, high] != list(ends):
        raise RationalKernelsError(f"{number.name} is a whole number. Give its range in whole numbers.")
    return number._replace(start=min(max(number.start, low), high), low=low, high=high)


def _with_usual_range(kernel: Kernel, number: Number) -> Number:
    """The number with a range around its start, as far as the kernel accepts. One that has no effect stays fixed."""
    start = number.start
    ends: list[float]
    is_whole = _is_whole(kernel, number)
    if is_whole:
        reach = max(2, abs(int(start)) // 2)
        ends = [max(start - reach, 0) if start >= 0 else start - reach, start + reach]
    elif start:
        factor = _FACTORS.get(_family(number), _USUAL_FACTOR)
        ends = sorted([rounded(start / factor), rounded(start * factor)])
    else:
        ends = [0.0, 1.0]
    if number.path is None:
        return number._replace(low=ends[0], high=ends[1])
    (low, lowest), (high, highest) = (_farthest(kernel, number, end, is_whole) for end in ends)
    if identity(lowest) == identity(kernel) == identity(highest):
        return number
    return number._replace(low=low, high=high)


def _farthest(kernel: Kernel, number: Number, end: float, is_whole: bool) -> tuple[float, Kernel]:
    """The value nearest to `end` that the kernel accepts, of a few between that and the start; and that kernel."""
    start = number.start
    kind = int if is_whole else float
    values = {rounded(start + (end - start) * share) for share in (0.25, 0.5, 0.75)} | {end}
    values |= {
        limit for limit in (0.99, 1) if min(start, end) < limit < max(start, end)
    }  # As for a probability.
    for value in sorted(map(kind, values), key=lambda value: abs(value - end)):
        if value != start and (built := _built(kernel, number, value)):
            return value, built
    return kind(start), kernel
