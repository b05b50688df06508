"""`acceptors`: patterns as automata with ε-arcs over the items' symbols, by Thompson's construction.

On letters, a pattern of words begins after a space or at the item's beginning, and each word takes one space after
it, or the item's end. Any further spaces go with what follows.
"""

import itertools
from collections.abc import Iterator, Mapping, Sequence

import lark
import numpy as np

from rationalkernels.automata.graphs import owners
from rationalkernels.automata.lattice import Lattice
from rationalkernels.grammar.pattern_syntax import last_token, parse_pattern, repeats_of, symbol_of
from rationalkernels.search.patterns.spelling import SPACE, Phrase, Speller
from rationalkernels.search.patterns.subsets import BEGIN, END, FREE, Acceptor, SymbolSet
from rationalkernels.support.errors import GrammarError, with_caret

_NAMING = ("symbol", "one_of", "other_than")
_SPACE = SymbolSet(frozenset([SPACE]))
_LETTER = SymbolSet(frozenset([SPACE]), is_negated=True)


def acceptors(texts: Sequence[str], speller: Speller) -> list[Acceptor]:
    """One for each pattern. Raises `GrammarError` if one is malformed, has weights or matches the empty string."""
    trees = list(map(parse_pattern, texts))
    are_words = [speller.is_of_words(list(_symbols_in(tree))) for tree in trees]
    wanted = (_phrases_in(tree, speller, each) for tree, each in zip(trees, are_words, strict=True))
    phrases = list(dict.fromkeys(itertools.chain.from_iterable(wanted)))
    spelled = dict(zip(phrases, speller.spelled(phrases), strict=True))
    return [
        _Thompson(text, speller, spelled, is_of_words).acceptor(tree)
        for text, tree, is_of_words in zip(texts, trees, are_words, strict=True)
    ]


def _symbols(node: lark.Tree) -> Phrase:
    return tuple(symbol_of(child) for child in node.children if isinstance(child, lark.Token))


def _symbols_in(tree: lark.Tree) -> Iterator[str]:
    for node in tree.iter_subtrees():
        yield from _symbols(node) if node.data in _NAMING else ()


def _parts(node: lark.Tree, speller: Speller, is_of_words: bool) -> Iterator[lark.Tree | Phrase]:
    """The parts of a sequence. A run of symbols is one phrase, since a rewrite may depend on their neighbours."""
    for is_symbol, run in itertools.groupby(node.children, lambda child: child.data == "symbol"):
        if not is_symbol:
            yield from run
            continue
        words = tuple(word for child in run for word in _symbols(child))
        yield (SPACE.join(words),) if is_of_words and speller.are_letters else words


def _phrases_in(node: lark.Tree | Phrase, speller: Speller, is_of_words: bool) -> Iterator[Phrase]:
    if isinstance(node, tuple):
        yield node
    elif node.data in _NAMING:
        yield from ((word,) for word in _symbols(node))
    else:
        for part in _parts(node, speller, is_of_words) if node.data == "sequence" else node.children:
            if not isinstance(part, lark.Token):
                yield from _phrases_in(part, speller, is_of_words)


def _strings(lattice: Lattice, state: int) -> Iterator[Phrase]:
    graph = lattice.graph
    if graph.final[state] < np.inf:
        yield ()
    for arc in range(graph.first_arc[state], graph.first_arc[state + 1]):
        first = (lattice.symbols[graph.label[arc]],) if graph.label[arc] else ()
        yield from (first + rest for rest in _strings(lattice, graph.target[arc]))


class _Thompson:
    """Each method adds the arcs of one kind of node from the state `at`, which no arc enters, and returns their end."""

    def __init__(
        self, text: str, speller: Speller, spelled: Mapping[Phrase, Lattice], is_of_words: bool
    ) -> None:
        self.text = text
        self.speller = speller
        self.spelled = spelled
        self.is_of_words = is_of_words
        self.arcs: list[tuple[int, SymbolSet | str, int]] = []
        self._states = itertools.count(1)

    def acceptor(self, tree: lark.Tree) -> Acceptor:
        first = self._step(0, BEGIN, _SPACE) if self.is_of_words else 0
        final = self._add(tree, first)
        result = Acceptor(self.text, self.arcs, final, self.is_of_words)
        if final in result.reached(first, lambda test: isinstance(test, str)):
            raise GrammarError(
                f"the pattern {self.text!r} matches the empty string, so every item has it. "
                "Make some symbol obligatory, as with + in place of * or ?."
            )
        return result

    def _step(self, at: int, *tests: SymbolSet | str) -> int:
        end = next(self._states)
        self.arcs += [(at, test, end) for test in tests]
        return end

    def _joined(self, ends: Sequence[int]) -> int:
        end = next(self._states)
        self.arcs += [(each, FREE, end) for each in ends]
        return end

    def _add(self, node: lark.Tree | Phrase, at: int) -> int:
        if isinstance(node, tuple):
            return self._after_word(self._lattice(self.spelled[node], self._spaces(at)))
        match node.data:
            case "sequence":
                for part in _parts(node, self.speller, self.is_of_words):
                    at = self._add(part, at)
                return at
            case "choice":
                return self._joined([self._add(child, at) for child in node.children])
            case "symbol" | "one_of":
                return self._joined([self._add((word,), at) for word in _symbols(node)])
            case "other_than":
                return self._other_than({each for word in _symbols(node) for each in self._units(word)}, at)
            case "keep" | "skip":
                for _ in "".join(map(str, node.children)) or ".":
                    at = self._other_than(set(), at)
                return at
            case "begin":
                return self._step(at, BEGIN)
            case "end":
                return self._step(self._spaces(at), END)
            case "replaced":
                return self._add(node.children[0], at)
            case "weighted":
                fault = "a match is there or not, so it has no weight. Drop this, or quote a symbol: '<unk>'."
                raise GrammarError(with_caret(fault, self.text, last_token(node).start_pos or 0))
        return self._repeated(node.children[0], at, *repeats_of(node, self.text))

    def _repeated(self, node: lark.Tree, at: int, least: int, most: int | None) -> int:
        for _ in range(least):
            at = self._add(node, at)
        if most is None:
            at = self._step(at, FREE)
            self.arcs.append((self._add(node, at), FREE, at))
            return self._step(at, FREE)
        ends = [at]
        for _ in range(most - least):
            ends.append(self._add(node, ends[-1]))
        return self._joined(ends)

    def _spaces(self, at: int) -> int:
        """Any number of them, in a pattern of words."""
        if self.is_of_words:
            at = self._step(at, FREE)
            self.arcs.append((at, _SPACE, at))
        return self._step(at, FREE)

    def _after_word(self, at: int) -> int:
        return self._step(at, _SPACE, END) if self.is_of_words else at

    def _lattice(self, lattice: Lattice, at: int) -> int:
        graph = lattice.graph
        if not graph.label.any():  # Folding has left nothing of it.
            return self._step(at, FREE)
        states = [next(self._states) for _ in graph.final]
        self.arcs.append((at, FREE, states[0]))
        columns = (owners(graph.first_arc).tolist(), graph.label.tolist(), graph.target.tolist())
        for source, label, target in zip(*columns, strict=True):
            test = SymbolSet(frozenset([lattice.symbols[label]])) if label else FREE
            if self.is_of_words and test == _SPACE:
                self.arcs.append((self._spaces(self._step(states[source], _SPACE)), FREE, states[target]))
            else:
                self.arcs.append((states[source], test, states[target]))
        return self._joined([states[state] for state in np.flatnonzero(graph.final < np.inf)])

    def _units(self, word: str) -> set[Phrase]:
        """All spellings of a word that is to be left out. Each must be as much as `.` matches."""
        lattice = self.spelled[word,]
        spellings = set() if lattice.graph.cyclic[0] else set(_strings(lattice, 0))
        if not spellings or any(SPACE in each if self.is_of_words else len(each) > 1 for each in spellings):
            unit = "word" if self.is_of_words else "symbol"
            raise GrammarError(
                f"in the pattern {self.text!r}, [^…] stands for one {unit}, but in these items {word!r} is several. "
                f"List single {unit}s."
            )
        return spellings

    def _other_than(self, words: set[Phrase], at: int) -> int:
        """Any symbol but those listed. Any word but some is one that leaves their trie, or stops short within it."""
        if not self.is_of_words:
            return self._step(at, SymbolSet(frozenset(itertools.chain(*words)), is_negated=True))
        nodes: dict[Phrase, int] = {(): self._spaces(at)}
        for word in sorted(words):
            for size in range(1, len(word) + 1):
                if word[:size] not in nodes:
                    nodes[word[:size]] = self._step(
                        nodes[word[: size - 1]], SymbolSet(frozenset([word[size - 1]]))
                    )
        outside = next(self._states)
        self.arcs.append((outside, _LETTER, outside))
        for prefix, state in nodes.items():
            within = {each[-1] for each in nodes if each and each[:-1] == prefix}
            self.arcs.append((state, SymbolSet(frozenset([SPACE, *within]), is_negated=True), outside))
        short = [state for prefix, state in nodes.items() if prefix and prefix not in words]
        return self._after_word(self._joined([outside, *short]))
