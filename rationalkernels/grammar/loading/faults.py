"""`located` turns an exception inside a grammar file into a message with the line and, if known, the cure."""

import os
import traceback

import pywrapfst

from rationalkernels.support.errors import GrammarError, InputError, RationalKernelsError


def _cure(error: BaseException, takes_sigma: bool) -> str:
    is_missing_file = isinstance(error, FileNotFoundError | pywrapfst.FstIOError)
    if is_missing_file or isinstance(error.__cause__, FileNotFoundError):
        return "A path starts at the working folder. For one beside the grammar, write Path(__file__).with_name(...)."
    if takes_sigma and isinstance(error, pywrapfst.FstOpError):
        return (
            'Build every operand from sigma, whose arcs are log64: sigma("word"), sigma.string_map(...), and '
            "sigma() for the empty string. To subtract an acceptor, write a - unweighted(b)."
        )
    return ""


def located(error: BaseException, path: str, takes_sigma: bool) -> RationalKernelsError:
    """Return the error to raise for an exception in the grammar at `path`.

    If it arose in a file beside the grammar, that file's line follows the grammar's own.
    """
    frames = traceback.extract_tb(error.__traceback__)
    places = [(frame.filename, frame.lineno, frame.line) for frame in frames]
    is_ours = isinstance(error, RationalKernelsError)
    cause = str(error) if is_ours else f"{type(error).__name__}: {error}"
    if isinstance(error, SyntaxError):
        places.append((error.filename or path, error.lineno or 1, (error.text or "").strip()))
        cause = f"SyntaxError: {error.msg}"
    if cure := _cure(error, takes_sigma):
        cause = f"{cause.rstrip('.')}. {cure}"
    nearby = [place for place in places if os.path.dirname(place[0]) == os.path.dirname(path)]
    if own := [place for place in nearby if place[0] == path]:
        _, number, line = own[-1]
        cause = f"line {number}: {cause}\n    {line}"
        innermost, number, line = nearby[-1]
        if innermost != path:
            cause += f"\n  in {os.path.basename(innermost)}, line {number}:\n    {line}"
    if isinstance(error, RationalKernelsError) and not isinstance(error, InputError):
        return type(error)(cause)
    return GrammarError(cause)
