"""`located`: an exception inside a grammar file as a message with that file's line, and a cure where one is known."""

import os
import traceback

import pywrapfst

from rationalkernels.support.errors import GrammarError, InputError, RationalKernelsError


def _cure(error: BaseException, takes_sigma: bool) -> str:
    if isinstance(error, FileNotFoundError | pywrapfst.FstIOError) or isinstance(
        error.__cause__, FileNotFoundError
    ):
        return "A path starts at the working folder. For one beside the grammar, write Path(__file__).with_name(...)."
    if takes_sigma and "compilation failed" in str(error):
        return (
            'Beside sigma, a Python string is no FST. Write sigma("word"), sigma.one_of([...]), '
            "sigma.string_map(...) or sigma.string_file(...). A grammar over bytes has no parameter sigma."
        )
    if takes_sigma and isinstance(error, pywrapfst.FstOpError):
        return (
            'Build every operand from sigma, whose arcs are log64: sigma("word"), sigma.string_map(...), and '
            "sigma() for the empty string. To subtract an acceptor, write a - unweighted(b)."
        )
    return ""


def located(error: BaseException, path: str, takes_sigma: bool) -> RationalKernelsError:
    """Where the fault lies in a file beside the grammar, that file's line follows the grammar's own."""
    frames = traceback.extract_tb(error.__traceback__)
    places = [(frame.filename, frame.lineno, frame.line) for frame in frames]
    is_ours = isinstance(error, RationalKernelsError)
    cause = str(error) if is_ours else f"{type(error).__name__}: {error}"
    if isinstance(error, SyntaxError):
        places.append((error.filename or path, error.lineno or 1, (error.text or "").strip()))
        cause = f"SyntaxError: {error.msg}"
    if cure := _cure(error, takes_sigma):
        cause = f"{cause.rstrip('.')}. {cure}"
    near = [place for place in places if os.path.dirname(place[0]) == os.path.dirname(path)]
    if own := [place for place in near if place[0] == path]:
        cause = f"line {own[-1][1]}: {cause}\n    {own[-1][2]}"
        if near[-1][0] != path:
            cause += f"\n  in {os.path.basename(near[-1][0])}, line {near[-1][1]}:\n    {near[-1][2]}"
    if isinstance(error, RationalKernelsError) and not isinstance(error, InputError):
        return type(error)(cause)
    return GrammarError(cause)
