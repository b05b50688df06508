"""`LearnedGrammar`: what learning returns. `grammar_paths` names the files in which it is saved."""

import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field

from rationalkernels.grammar.loading import compiled
from rationalkernels.grammar.machine import Machine
from rationalkernels.grammar_learning.wording import MovedWeight
from rationalkernels.kernels.base import Kernel
from rationalkernels.kernels.catalog import load_grammar
from rationalkernels.kernels.gradients import with_operands
from rationalkernels.support.errors import GrammarError, RationalKernelsError
from rationalkernels.support.files import PathLike


@dataclass(frozen=True)
class LearnedGrammar:
    """A kernel with learned weights, as `learn_grammar` returns it.

    Attributes
    ----------
    kernel : Kernel
        The given kernel, with a compiled grammar in place of each of its own.
    helped : bool
        Whether learning helped on the held-out examples. If not, `kernel` has the starting weights.
    held_out : int
        The number of those examples.
    before, after : float
        The share of them that the starting weights and `kernel` get right.
    moved : list of (arc, before, after)
        The weights that moved, most first: each arc in words, with its factor in the probability semiring, and
        otherwise its cost.

    Examples
    --------
    >>> import rationalkernels as rk
    >>> calls = [f"{word} {k % 3} {k % 7}" for k in range(20) for word in ("lost", "new")]
    >>> learned = rk.learn_grammar("ngram(n=1)", calls, ["card", "pin"] * 20)
    >>> learned.helped, sorted(weight.arc for weight in learned.moved[:2])
    (True, ["keep 'lost'", "keep 'new'"])
    """

    kernel: Kernel
    helped: bool
    held_out: int
    before: float
    after: float
    moved: list[MovedWeight] = field(repr=False)

    def save(self, path: PathLike) -> Kernel:
        """Write the grammar as an `.fst`, and return the kernel that reads that file, whose `repr` suits `-k`.

        A sum of grammars becomes one. Where they cannot, as in a product, the others go to NAME-2.fst and so on.
        """
        paths = iter(grammar_paths(self.kernel, path))

        def saved(part: Kernel, machine: Machine) -> Kernel:
            compiled.save(machine, own := next(paths))
            both_strands = part.get_params(deep=False).get("reverse_complement")
            return load_grammar(own, reverse_complement=True) if both_strands else load_grammar(own)

        return _with_parts(self.kernel, saved)


def grammar_paths(kernel: Kernel, path: PathLike) -> list[str]:
    """Return the files that `LearnedGrammar.save` writes for a kernel."""
    stem, ending = os.path.splitext(path)
    if ending != ".fst":
        raise RationalKernelsError(f"{os.fspath(path)} does not end in .fst. Give a name that does.")
    paths: list[str] = []

    def counted(part: Kernel, _machine: Machine) -> Kernel:
        paths.append(f"{stem}-{len(paths) + 1}.fst" if paths else f"{stem}.fst")
        return part

    _with_parts(kernel, counted)
    return paths


def _with_parts(kernel: Kernel, replace: Callable[[Kernel, Machine], Kernel]) -> Kernel:
    """The kernel with each of its largest parts that are one machine replaced. A counter remains a counter."""
    machine = kernel.compiled
    with suppress(GrammarError):
        machine = machine or kernel.counter() or (None if kernel.has_features else kernel.machine())
    if machine:
        return replace(kernel, machine)
    return with_operands(kernel, lambda operand: _with_parts(operand, replace))
