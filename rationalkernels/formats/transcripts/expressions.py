"""`evaluate`: JMESPath, with three added functions. Import it on use, since it imports the library."""

import math
import re
from functools import cache
from typing import Any

import jmespath
from jmespath.exceptions import JMESPathError
from jmespath.functions import Functions, signature

from rationalkernels.formats.transcripts.building import finite

_LEAST_FACTOR = 1e-4
"""Stands for the confidence of a word that was rounded to 0."""


class _Functions(Functions):
    @signature({"types": ["array", "null"]})
    def _func_log_product(self, confidences: list[Any] | None) -> float | None:
        """The logarithm of the product of some confidences, or null if there are none."""
        factors = [number for number in map(finite, confidences or []) if number is not None]
        return sum(math.log(max(factor, _LEAST_FACTOR)) for factor in factors) if factors else None

    @signature({"types": ["object"]}, {"types": ["string"]})
    def _func_has_only(self, record: dict[str, Any], names: str) -> bool:
        """Whether an object has no other fields than these, which are separated by spaces."""
        return record.keys() <= set(names.split())

    @signature({"types": ["object"]}, {"types": ["string"]})
    def _func_numbered(self, record: dict[str, Any], prefix: str) -> list[Any]:
        """The values of the fields that are named by the prefix and a number, in the order of the numbers."""
        names = [name for name in record if re.fullmatch(re.escape(prefix) + r"\d+", name)]
        return [record[name] for name in sorted(names, key=lambda name: (len(name), name))]


_OPTIONS = jmespath.Options(custom_functions=_Functions())
_compiled = cache(jmespath.compile)


def evaluate(expression: str, value: Any) -> Any:
    """The result of an expression. Raises ValueError, with one line, if it is wrong or does not fit the value."""
    try:
        return _compiled(expression).search(value, _OPTIONS)
    except (JMESPathError, TypeError, OverflowError) as error:
        problem = str(error).partition("\n")[0].rstrip(":")
        raise ValueError(problem if len(problem) < 150 else f"{problem[:70]} … {problem[-70:]}") from None
