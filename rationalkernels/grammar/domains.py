"""`from_grammar`: an acceptor, in any form that `load_grammar` takes, as a `Domain`."""

import os
import re
from dataclasses import replace
from typing import Any

import numpy as np

from rationalkernels.automata.building import Arcs, build
from rationalkernels.automata.fst import is_fst
from rationalkernels.automata.symbols import EPSILON, Symbols
from rationalkernels.domain.domain import Domain
from rationalkernels.grammar.loading import compiled
from rationalkernels.grammar.loading.script import Script
from rationalkernels.grammar.machine import Machine
from rationalkernels.support.errors import GrammarError, InputError

_STAND_INS = ("<unk>", "<another>")
"""No recognizer says these, so `sigma.any` becomes a place for an unknown word."""
_BYTES = re.compile(r"(<[0-9]{3}>)+")


def from_grammar(source: Any) -> Domain:
    """`source` is a path, a function, a pynini.Fst, or the kernel that `load_grammar` made of one."""
    name = source if isinstance(source, str) else "the domain's grammar"
    try:
        machine = _machine(source)
    except GrammarError as error:
        raise GrammarError(
            f"{name}{',' if str(error).startswith('line ') else ':'} {error}"
        ) from error.__cause__
    arcs = machine.arcs
    if (arcs.ilabel != arcs.olabel).any():
        raise GrammarError(
            f"{name}: is a transducer, and a domain is an acceptor. Project it on what people say."
        )
    sizes = np.array([0, len(arcs.final)]), np.array([0, len(arcs.cost)])
    graph = build(
        Arcs(*sizes, np.array([arcs.start]), arcs.source, arcs.target, arcs.ilabel, arcs.cost, arcs.final)
    )
    names = [each if each not in _STAND_INS else f"<{each}>" for each in machine.names]
    letters = machine.numbers is not None or " " in names
    domain = Domain.from_acceptor(graph, Symbols([EPSILON, *_STAND_INS, *names]), letters, name)
    if not machine.reads_bytes:
        return domain
    phrases = (each._replace(words=tuple(map(_decoded, each.words))) for each in domain.phrases)
    return replace(domain, phrases=tuple(phrases))


def _machine(source: Any) -> Machine:
    if isinstance(machine := getattr(source, "compiled", None), Machine):
        return machine
    if is_fst(source):
        return compiled.from_given(source)
    if callable(source) or (isinstance(source, str) and source.endswith(".py")):
        script = Script(source)
        if script.kind == "each_word":
            raise GrammarError("is a rewrite, and a domain is an acceptor. Define counter(sigma).")
        return script.machine({}, None, None)
    if not isinstance(source, str):
        raise InputError(f"domain cannot be {source!r:.60}. Give a path, a list of sentences, or a grammar.")
    if not os.path.exists(source) and (match := re.fullmatch(r"(.+\.far):(.+)", source)):
        return compiled.load(match[1], match[2])
    return compiled.load(source)


def _decoded(word: str) -> str:
    """The word with a character for each run of bytes, which `byte_name` names."""

    def characters(run: re.Match[str]) -> str:
        return bytes(int(number) % 256 for number in run[0][1:-1].split("><")).decode(errors="replace")

    return _BYTES.sub(characters, word)
