"""What `rk grammar` prints: the `catalog_lines`, a kernel's `check`, and the `sample_lines` of what it counts."""

import inspect
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from rationalkernels.automata.corpus import Corpus
from rationalkernels.engines.features import rules
from rationalkernels.formats.items import corpus
from rationalkernels.grammar.checks import convergence
from rationalkernels.grammar.loading.script import Script, builtins
from rationalkernels.grammar.machine import MARKER, Machine
from rationalkernels.kernels.base import Kernel
from rationalkernels.kernels.grammar import Grammar, grammars_in
from rationalkernels.kernels.literals import literal
from rationalkernels.kernels.operations.rewriting import Through, WithinWords
from rationalkernels.kernels.operations.skipping import Skipping
from rationalkernels.kernels.pictures import ShownRewrite, machines_in, rewrites_in
from rationalkernels.support.errors import first_few, require_choice

SAMPLE = "i have not lost my card"
_TIES = 10_000  # This many features past the last one shown are also sorted by name, to break ties.


def catalog_lines(name: str | None = None) -> Iterator[str]:
    """List each built-in grammar with its summary, or describe the grammar `name` in full."""
    if name is not None:
        require_choice("the grammar", name, builtins())
    for each, path in builtins().items():
        if name in (None, each):
            script = Script(path)
            parameters = (
                key if value.default is inspect.Parameter.empty else f"{key}={literal(value.default)}"
                for key, value in script.signature.parameters.items()
            )
            yield f"{each}({', '.join(parameters)})"
            lines = [*script.doc.splitlines(), "", f"Its source: {path}"]
            yield from (f"    {line}".rstrip() for line in (lines if name else lines[:1]))


def _objections(kernel: Kernel) -> Iterator[str]:
    """Yield a reason for each innermost part that is not positive definite by construction."""
    if isinstance(kernel, Grammar) and not kernel.is_positive_definite:
        machine = kernel.compiled
        if machine.is_counter:
            yield f"{kernel!r} is T∘T⁻¹, but its ψ is not a morphism into the reals with + and ×"
        else:
            yield f"{kernel!r} is {'a distance' if kernel.is_distance else 'a transducer'}, not T∘T⁻¹ of a counter T"
    elif not kernel.is_positive_definite:
        inner = [objection for operand in kernel.operands.values() for objection in _objections(operand)]
        yield from inner or [f"{type(kernel).__name__.lower()} does not preserve it"]


def _definiteness(kernel: Kernel) -> str:
    if not kernel.is_positive_definite:
        objections = "; ".join(dict.fromkeys(_objections(kernel)))
        return f"not by construction: {objections}. Its Gram matrices may have negative eigenvalues."
    if isinstance(kernel, Grammar):
        return "yes, by construction: it is T∘T⁻¹, the inner product of what a counter T counts."
    return "yes, by construction: each grammar in it is T∘T⁻¹, and each operation on them preserves it."


def _plural(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def _facts(machine: Machine) -> dict[str, str]:
    named = [name for name in machine.names if not name.startswith(MARKER)]
    if machine.alphabet is not None:
        alphabet = f"only {first_few(machine.alphabet, 8)}"
    else:
        alphabet = "any symbol" + (f"; it names {first_few(named, 8)}" if named else "")
    kind = "counter" if machine.is_counter else "transducer"
    obstacle = rules.obstacle(machine)
    return {
        "machine": f"a {kind} of {_plural(machine.states, 'state')} and {_plural(len(machine.arcs.cost), 'arc')}",
        "semiring": f"{machine.semiring.name}, psi={machine.semiring.psi}",
        "alphabet": alphabet,
        "features": f"none: {obstacle}" if obstacle else "yes",
    }


def _rewrite_facts(rewrite: ShownRewrite) -> dict[str, str]:
    machine = rewrite.definition
    if not isinstance(machine, Machine):
        return {"role": rewrite.role, "words": machine.summary()[0]}
    facts = _facts(replace(machine, is_counter=False))
    return {"role": rewrite.role, "machine": facts["machine"], "alphabet": facts["alphabet"]}


def check(kernel: Kernel) -> tuple[list[str], bool]:
    """Report on a kernel. Returns the lines, and whether a sum diverges even on strings."""
    lines = [
        f"kernel: {kernel!r}",
        f"positive definite: {_definiteness(kernel)}",
        f"symmetric: {'yes' if kernel.is_symmetric else 'not by its form'}",
    ]
    for rewrite in rewrites_in(kernel):
        lines += ["", rewrite.expression]
        lines += [f"  {title}: {fact}" for title, fact in _rewrite_facts(rewrite).items()]
    diverges = False
    for name, machine in machines_in(kernel).items():
        sums = convergence(machine)
        facts = _facts(machine) | {
            "converges on strings and acyclic lattices": sums.acyclic,
            "converges on cyclic items": sums.cyclic,
        }
        indent = ""
        if kernel.compiled is None:
            lines += ["", name]
            indent = "  "
        lines += [f"{indent}{title}: {fact}" for title, fact in facts.items()]
        diverges |= sums.diverges
    return lines, diverges


def _sample(kernel: Kernel, sentences: Sequence[str], tokens: str | None) -> Corpus:
    """The sentences as items, or a sample that fits the kernel's alphabet if there are none."""
    alphabets = [grammar.compiled.alphabet for grammar in grammars_in(kernel) if grammar.compiled.alphabet]
    if rewrites := rewrites_in(kernel):  # The items meet the first rewrite, and not the grammars behind it.
        first = rewrites[0].definition
        alphabets = [first.alphabet] if isinstance(first, Machine) and first.alphabet else alphabets
    reads_both_strands = any(grammar.get_params()["reverse_complement"] for grammar in grammars_in(kernel))
    known = alphabets[0] if alphabets else tuple("ACGT") * reads_both_strands
    if not sentences and known and not set(SAMPLE) <= set(known):
        return corpus([(list(known) * 8)[:8]])
    sentences = list(sentences) or [SAMPLE]
    return corpus(sentences, tokens=tokens or _tokens(known, sentences))


def _tokens(alphabet: Sequence[str], sentences: Sequence[str]) -> str:
    """Choose "chars" if the alphabet has the sentences' characters but not their words."""
    words = {word for sentence in sentences for word in sentence.split()}
    is_spelled = any(len(name) == 1 for name in alphabet) and set("".join(words)) <= set(alphabet)
    return "chars" if is_spelled and not words <= set(alphabet) else "words"


def _table(rows: list[list[str]]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for *numbers, text in rows:
        yield "  ".join(
            ["", *(cell.ljust(width) for cell, width in zip(numbers, widths, strict=False)), text]
        )


def _counting_parts(kernel: Kernel) -> Iterator[Kernel]:
    """Yield the grammars inside a kernel, each together with any rewrite that its items pass through."""
    if isinstance(kernel, Grammar | Through | WithinWords | Skipping):
        yield kernel
    else:
        for operand in kernel.operands.values():
            yield from _counting_parts(operand)


def _feature_lines(grammar: Kernel, items: Corpus, top: int) -> Iterator[str]:
    with warnings.catch_warnings():  # One sentence seldom holds all of a pattern's words.
        warnings.filterwarnings("ignore", message="(?s).*which no item holds")
        matrix, names = grammar.features(items)
    if not len(names):
        grammar.features(items)  # Here the warning may tell why.
    yield f"{grammar!r} counts {_plural(len(names), 'feature')}"
    totals = np.asarray(matrix.sum(axis=0)).ravel().round(12)
    largest = np.argsort(-totals, kind="stable").tolist()
    if top:
        largest = largest[: top + _TIES]
    largest.sort(key=lambda column: (-totals[column], names[column]))
    order = np.array(largest[: top or None], int)
    counts = matrix[:, order].toarray().T
    yield from _table(
        [[*(f"{count:.6g}" for count in row), name] for row, name in zip(counts, names[order], strict=True)]
    )
    if len(order) < len(names):
        yield f"  … and {len(names) - len(order):,} more; --top 0 shows all"


def sample_lines(kernel: Kernel, sentences: Sequence[str], tokens: str | None, top: int) -> Iterator[str]:
    """Show each counter's `top` features, with a column per sentence, and then the kernel's values."""
    items = _sample(kernel, sentences, tokens)
    texts = list(sentences) or [" ".join(items[0].best_path())]
    if not sentences:
        yield f"sample: {texts[0]}"
    for name, part in {repr(part): part for part in _counting_parts(kernel)}.items():
        if part.has_features:
            yield from _feature_lines(part, items, top)
        else:
            obstacles = filter(None, map(rules.obstacle, machines_in(part).values()))
            yield f"{name} has no features: {next(obstacles, 'an operation in it does not keep them')}"
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="(?s).*which no item holds")
        values = kernel(items)
    if len(items) == 1:
        yield f"value with itself: {values[0, 0]:.6g}"
    else:
        yield "values"
        yield from _table(
            [[*(f"{value:.6g}" for value in row), text] for row, text in zip(values, texts, strict=True)]
        )
