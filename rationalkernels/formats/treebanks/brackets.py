"""Bracketed trees, as in the Penn Treebank: `(S (NP (DT the) (NN cat)) (VP (VBD sat)))`. See `parse`.

Each bracket is a node, numbered in the order of opening, and its category is its label. `(NN cat)` observes
its word. A phrase has no word of its own, and observes the first and last word that it spans.
"""

import re
from dataclasses import dataclass, field

from rationalkernels.formats.treebanks.structure import Cells, LabeledFile, Structure
from rationalkernels.support.errors import InputError

_TOKEN = re.compile(r"^[ \t]*#.*$|[()]|[^\s()]+", re.MULTILINE)


@dataclass
class _Node:
    parent: int
    begins: int
    """Where its label is in the text, or would."""
    first_word: int
    label: str = ""
    words: list[str] = field(default_factory=list)
    last_word: int = -1
    children: int = 0


def recognizes(text: str) -> bool:
    """Whether most lines begin with a bracket, and some nest or close. `( Fpa O` is a CoNLL row."""
    lines = [line for line in map(str.strip, text[:20000].split("\n")) if line and line[0] != "#"]
    opening = sum(line.startswith("(") for line in lines)
    return 2 * opening >= len(lines) > 0 and bool(re.search(r"\(\S+ +[^\s()]+ ?\)|\(\S* ?\(", text))


def parse(text: str, name: str, *, labeled: bool = True) -> LabeledFile:
    """Reads the trees. An outer bracket with no label is passed over.

    Trees to be labeled need some placeholder for each label, such as `(X (X cats) (X sleep))`.
    """
    structures: list[Structure] = []
    trees: list[list[_Node]] = []
    nodes: list[_Node] = []
    words: list[str] = []
    current = -1
    line = 1
    counted = 0

    def place(offset: int) -> str:
        number = line + text.count("\n", counted, offset)
        return f"{name}, line {number}, tree {len(trees) + 1}"

    for match in _TOKEN.finditer(text):
        token = match[0].strip()
        if token == "(":
            if current < 0:
                line = line + text.count("\n", counted, match.start())
                counted = match.start()
                nodes = []
                words = []
            else:
                nodes[current].children += 1
            nodes.append(_Node(current, match.end(), len(words)))
            current = len(nodes) - 1
        elif current < 0:
            if not token.startswith("#"):
                raise InputError(
                    f"{place(match.start())}: {token[:40]!r} is outside any tree. Check the brackets "
                    "before it, or begin the line with # if it is a title."
                )
        elif token == ")":
            node = nodes[current]
            if fault := _fault(node):
                raise InputError(f"{place(node.begins)}: {fault} Write (LABEL word) or (LABEL (…) (…)).")
            node.last_word = len(words) - 1
            current = node.parent
            if current < 0:
                structure, kept = _structure(nodes, words, labeled, place(counted))
                structures.append(structure)
                trees.append(kept)
        elif not nodes[current].label and not nodes[current].children:
            nodes[current].label = token
            nodes[current].begins = match.end() - len(match[0].lstrip())
        else:
            nodes[current].words.append(token)
            words.append(token)
    if current >= 0:
        raise InputError(f"{place(counted)}: a bracket of this tree never closes. Is the file cut short?")
    if not trees:
        raise InputError(f"{name}: has no trees. Write them as (S (NP (NN rain)) (VP (VBZ falls))).")

    def with_predictions(predicted: Cells, confidences: Cells | None = None) -> str:
        if confidences is not None:
            raise InputError(f"{name}: bracketed trees have no place for a confidence. Use rk label review.")
        pieces: list[str] = []
        done = 0
        for tree, labels in zip(trees, predicted, strict=True):
            for node, label in zip(tree, labels, strict=True):
                pieces += text[done : node.begins], re.sub(r"[\s()]", "_", label)
                done = node.begins + len(node.label)
        return "".join(pieces) + text[done:]

    return LabeledFile(structures, with_predictions)


def _fault(node: _Node) -> str | None:
    if not node.words and not node.children:
        return f"({node.label}) holds nothing."
    if node.words and node.children:
        return f"the word {node.words[0]!r} is next to brackets."
    if not node.label and node.parent >= 0:
        return "an inner bracket has no label; is a bracket missing before it?"
    return None


def _structure(
    nodes: list[_Node], words: list[str], labeled: bool, source: str
) -> tuple[Structure, list[_Node]]:
    skipped = 0 if nodes[0].label else 1
    nodes = nodes[skipped:]
    structure = Structure(
        [" ".join(node.words) for node in nodes],
        parents=[max(node.parent - skipped, -1) for node in nodes],
        labels=[node.label for node in nodes] if labeled else None,
        attributes=[{} if node.words else _phrase(node, words) for node in nodes],
        source=source,
    )
    return structure, nodes


def _phrase(node: _Node, words: list[str]) -> dict[str, str]:
    return {
        "first": words[node.first_word].lower(),
        "last": words[node.last_word].lower(),
        "children": str(node.children),
        "words": str(min(node.last_word - node.first_word + 1, 5)),
    }
