"""`evaluate`: JMESPath, with a few added functions. Import it on use, since it imports the library."""

import math
import re
from functools import cache
from typing import Any

import jmespath
from jmespath.exceptions import JMESPathError
from jmespath.functions import Functions, signature
from jmespath.visitor import TreeInterpreter

from rationalkernels.formats.transcripts.building import finite
from rationalkernels.formats.transcripts.json_values import is_text_name, strings_in
from rationalkernels.formats.transcripts.segments import is_scored_list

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
        """Whether a regular expression matches the name of each field that is not null."""
        return all(value is None or re.fullmatch(names, name) for name, value in record.items())

    @signature({"types": ["object"]}, {"types": ["string"]})
    def _func_named(self, record: dict[str, Any], names: str) -> list[Any]:
        """The values of the fields that a regular expression matches, but null. `hyp2` comes before `hyp10`."""
        found = sorted(filter(re.compile(names).fullmatch, record), key=lambda name: (len(name), name))
        return [record[name] for name in found if record[name] is not None]

    @signature({"types": []})
    def _func_is_scored_list(self, value: Any) -> bool:
        return is_scored_list(value)

    @signature({"types": ["object"]}, {"types": ["string"]})
    def _func_is_transcript(self, record: dict[str, Any], text: str) -> bool:
        """Whether the rest of an object is metadata: the texts deeper within it only repeat parts of this one."""
        whole = _letters(text)
        deeper = (found for path, found in strings_in(record) if len(path) > 1 and is_text_name(path[-1]))
        return all(_letters(found) in whole for found in deeper)


def _letters(text: str) -> str:
    return "".join(filter(str.isalpha, text.casefold()))


# The library's `search` would build an interpreter for each call, which takes longer than most expressions.
_INTERPRETER = TreeInterpreter(jmespath.Options(custom_functions=_Functions()))
_compiled = cache(jmespath.compile)


def evaluate(expression: str, value: Any) -> Any:
    """The result of an expression. Raises ValueError, with one line, if it is wrong or does not fit the value."""
    try:
        return _INTERPRETER.visit(_compiled(expression).parsed, value)
    except (JMESPathError, TypeError, OverflowError, re.error) as error:
        problem = str(error).partition("\n")[0].rstrip(":")
        raise ValueError(problem if len(problem) < 150 else f"{problem[:70]} … {problem[-70:]}") from None
