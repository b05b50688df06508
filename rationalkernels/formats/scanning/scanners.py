"""The compiled loops that cut text into numbers and words: `scan_fields`, and one for each lattice format.

They share one file because they share their inner helpers (see `support.jit`). They only find things;
what a thing means, and what to say when it is wrong, is in each format's module. The text is UTF-8 and
ends with a line end, which stops every inner loop. A word is a span: its offset × 2²⁴ + its length.
The caller sizes each output for the worst case, since memory costs nothing until it is written.
"""

from typing import NamedTuple

import numpy as np

from rationalkernels.support.jit import hot, inline, jit

LENGTH_BITS = 24
LONGEST_WORD = (1 << LENGTH_BITS) - 1
_LINE_END, _SPACE, _QUOTE, _HASH, _APOSTROPHE, _OPEN, _CLOSE = b"\n \"#'()"
_PLUS, _COMMA, _MINUS, _POINT, _ZERO, _NINE, _EQUALS, _BACKSLASH = b"+,-.09=\\"
_E, _I, _J, _L, _S, _W, _a, _e, _f, _i, _l, _n, _p, _r, _u, _y = b"EIJLSWaefilnpruy"
_LOWER_CASE = 32
_POWERS = 10.0 ** np.arange(309)
_HUGE = 10**17
_PIECE = 2048


@hot
def _blank(text: np.ndarray, at: int) -> int:
    """Here and below, an unsigned index avoids the test for a negative one."""
    while text[np.uint64(at)] <= _SPACE and text[np.uint64(at)] != _LINE_END:
        at += 1
    return at


@hot
def _field(text: np.ndarray, at: int) -> int:
    while text[np.uint64(at)] > _SPACE:
        at += 1
    return at


@hot
def _line(text: np.ndarray, at: int) -> int:
    while text[np.uint64(at)] != _LINE_END:
        at += 1
    return at


@hot
def _span(begin: int, end: int) -> int:
    return (begin << LENGTH_BITS) + min(end - begin, LONGEST_WORD)


@hot
def _natural(text: np.ndarray, at: int) -> tuple[int, int]:
    """The number that begins at `at`, or −1, and where it ends."""
    begin = at
    value = 0
    while _ZERO <= text[at] <= _NINE:
        value = min(value * 10 + int(text[at]) - _ZERO, _HUGE)
        at += 1
    return (value if at > begin else -1), at


@hot
def _real(text: np.ndarray, at: int) -> tuple[float, int]:
    """The decimal number or infinity that begins at `at`, or NaN, and where it ends. Good to 16 digits."""
    sign = -1.0 if text[at] == _MINUS else 1.0
    if text[at] == _MINUS or text[at] == _PLUS:
        at += 1
    begin = at
    point = -1
    digits = 0
    exponent = 0
    while True:
        if _ZERO <= text[at] <= _NINE:
            if digits < _HUGE:
                digits = digits * 10 + int(text[at]) - _ZERO
            else:
                exponent += 1
        elif text[at] == _POINT and point < 0:
            point = at
        else:
            break
        at += 1
    if at - begin == (point >= 0):
        if (
            text[at] | _LOWER_CASE == _i
            and text[at + 1] | _LOWER_CASE == _n
            and text[at + 2] | _LOWER_CASE == _f
        ):
            is_long = at + 8 < len(text) and text[at + 7] | _LOWER_CASE == _y and _field(text, at) >= at + 8
            return sign * np.inf, at + (8 if is_long and text[at + 3] | _LOWER_CASE == _i else 3)
        return np.nan, at
    if point >= 0:
        exponent -= at - point - 1
    if text[at] | _LOWER_CASE == _e:
        is_negative = text[at + 1] == _MINUS
        power, at = _natural(text, at + (2 if is_negative or text[at + 1] == _PLUS else 1))
        if power < 0:
            return np.nan, at
        exponent += -power if is_negative else power
    if exponent < 0:
        return sign * digits / _POWERS[min(-exponent, 308)] / _POWERS[min(max(-exponent - 308, 0), 308)], at
    return (np.nan if exponent > 290 else sign * digits * _POWERS[exponent]), at


@hot
def _closing(text: np.ndarray, at: int) -> int:
    """Where the quote that opens at `at` closes; the line's end if it does not."""
    quote = text[at]
    at += 1
    while text[at] != quote and text[at] != _LINE_END:
        at += 2 if text[at] == _BACKSLASH and text[at + 1] != _LINE_END else 1
    return at


@jit
def scan_fields(text: np.ndarray, field: np.ndarray, first: np.ndarray) -> None:
    """Splits at white space: line k has `field[first[k]:first[k+1]]`."""
    begin = lines = count = first[0] = 0
    gaps = np.empty(_PIECE, np.int64)
    for piece in range(0, len(text), _PIECE):
        # Listing the gaps first takes no branch, whereas the end of each word is hard to predict.
        found = 0
        for at in range(piece, min(piece + _PIECE, len(text))):
            gaps[np.uint64(found)] = at
            found += text[np.uint64(at)] <= _SPACE
        for k in range(found):
            gap = gaps[k]
            if gap > begin:
                field[np.uint64(count)] = _span(begin, gap)
                count += 1
            if text[np.uint64(gap)] == _LINE_END:
                lines += 1
                first[lines] = count
            begin = gap + 1


@hot
def scan_reals(text: np.ndarray, field: np.ndarray, value: np.ndarray) -> None:
    """Each span as a number, or NaN."""
    for k in range(len(field)):
        begin = int(field[k]) >> LENGTH_BITS
        number, end = _real(text, begin)
        value[k] = number if end - begin == field[k] & LONGEST_WORD else np.nan


class ItemBounds(NamedTuple):
    """Columns with a row for each lattice, and one more for where the last one ends."""

    at: np.ndarray
    """The offset of its first line."""
    fault: np.ndarray
    """The offset of its first malformed line, or −1."""
    first_arc: np.ndarray
    first_node: np.ndarray
    start: np.ndarray
    states: np.ndarray


@hot
def _open(bounds: ItemBounds, item: int, at: int, arcs: int, nodes: int) -> None:
    bounds.at[item] = at
    bounds.first_arc[item] = arcs
    bounds.first_node[item] = nodes
    bounds.fault[item] = -1
    bounds.start[item] = -1
    bounds.states[item] = 0


class ArcLines(NamedTuple):
    source: np.ndarray
    target: np.ndarray
    word: np.ndarray
    cost: np.ndarray
    final_state: np.ndarray
    final_cost: np.ndarray


class ArcSyntax(NamedTuple):
    has_keys: bool
    is_acceptor: bool
    """Whether a fourth and last field is a weight, even without Kaldi's comma."""
    lm_scale: float
    acoustic_scale: float


@hot
def _weight(text: np.ndarray, at: int, syntax: ArcSyntax) -> tuple[float, bool, int]:
    """`cost`, or Kaldi's `graph,acoustic` or `graph,acoustic,ids`; whether it is Kaldi's; and its end."""
    cost, at = _real(text, at)
    is_pair = text[at] == _COMMA and not np.isnan(cost)
    if is_pair:
        acoustic, at = _real(text, at + 1)
        is_pair = not np.isnan(acoustic)
        cost = (
            np.inf if cost + acoustic == np.inf else syntax.lm_scale * cost + syntax.acoustic_scale * acoustic
        )
        if text[at] == _COMMA:
            at = _field(text, at)
    return (cost, is_pair, at) if text[at] <= _SPACE else (np.nan, False, _field(text, at))


@hot
def scan_arcs(text: np.ndarray, syntax: ArcSyntax, bounds: ItemBounds, out: ArcLines) -> int:
    """`source target [input] word [weight]` and `state [weight]`. Returns the number of lattices.

    With keys, a lattice is a line with its key, its own lines, and an empty line.
    """
    at = arcs = finals = 0
    item = -1
    is_open = False
    while at < len(text):
        begin = at = _blank(text, at)
        if text[at] == _LINE_END:
            at = at + 1
            is_open = is_open and not syntax.has_keys
            continue
        if not is_open:
            item = item + 1
            is_open = True
            _open(bounds, item, at, arcs, finals)
            if syntax.has_keys:
                at = _line(text, at) + 1
                continue
        source, at = _natural(text, at)
        is_sound = source >= 0 and text[at] <= _SPACE
        cost = 0.0
        second = _blank(text, at)
        target, at = _natural(text, second)
        third = _blank(text, _field(text, at))
        if text[third] == _LINE_END:
            if third > second:
                cost, _, at = _weight(text, second, syntax)
            out.final_state[finals] = min(source, 2**31 - 1)
            out.final_cost[finals] = cost
            finals = finals + 1
            target = source
        else:
            is_sound = is_sound and target >= 0 and text[at] <= _SPACE
            at = _field(text, third)
            out.word[arcs] = _span(third, at)
            fourth = _blank(text, at)
            if text[fourth] != _LINE_END:
                cost, is_pair, at = _weight(text, fourth, syntax)
                fifth = _blank(text, at)
                if not (syntax.is_acceptor or (is_pair and text[fifth] == _LINE_END)):
                    out.word[arcs] = _span(fourth, at)
                    cost = 0.0
                    if text[fifth] != _LINE_END:
                        cost, _, at = _weight(text, fifth, syntax)
            out.source[arcs] = min(source, 2**31 - 1)
            out.target[arcs] = min(target, 2**31 - 1)
            out.cost[arcs] = cost
            arcs += 1
        at = _blank(text, at)
        if (not is_sound or np.isnan(cost) or text[at] != _LINE_END) and bounds.fault[item] < 0:
            bounds.fault[item] = begin
        if bounds.start[item] < 0:
            bounds.start[item] = source
        bounds.states[item] = max(bounds.states[item], source + 1, target + 1)
        at = _line(text, at) + 1
    _open(bounds, item + 1, at, arcs, finals)
    return item + 1


ACOUSTIC, PRONUNCIATION, LANGUAGE, NGRAM, POSTERIOR = range(5)


class SlfLines(NamedTuple):
    """A word is 0 and a score NaN where the field is absent."""

    node: np.ndarray
    node_word: np.ndarray
    node_scores: np.ndarray
    """A row for each node: acoustic, pronunciation."""
    at: np.ndarray
    source: np.ndarray
    target: np.ndarray
    word: np.ndarray
    scores: np.ndarray
    """A row for each link, with the columns `ACOUSTIC` to `POSTERIOR`."""


@hot
def _slf_value(text: np.ndarray, at: int) -> int:
    """Where a value ends. A quote that is never closed is a letter, as in PocketSphinx's 'EM."""
    if text[at] == _QUOTE or text[at] == _APOSTROPHE:
        end = _closing(text, at)
        if text[end] != _LINE_END and text[end + 1] <= _SPACE:
            return end + 1
    while text[at] > _SPACE:
        at += 2 if text[at] == _BACKSLASH and text[at + 1] != _LINE_END else 1
    return at


@inline
def _slf_column(name: int, size: int) -> int:
    """The column of the score whose name has this first letter and length, or −1."""
    if name == _a and size in (1, 8):
        return ACOUSTIC
    if name == _l and size in (1, 8):
        return LANGUAGE
    if name == _r and size in (1, 9):
        return PRONUNCIATION
    if name == _p and size in (1, 9):
        return POSTERIOR
    return NGRAM if name == _n and size in (1, 5) else -1


@inline
def _slf_fields(text: np.ndarray, at: int, out: SlfLines, link: int) -> tuple[bool, int]:
    """Reads `name=value` fields into the row `link`. A long name is told by its first letter and length."""
    out.source[link] = -1
    out.target[link] = -1
    out.word[link] = 0
    for column in range(POSTERIOR + 1):
        out.scores[link, column] = np.nan
    while text[at] != _LINE_END and text[at] != _HASH:
        name = text[at]
        begin = at
        while text[at] > _SPACE and text[at] != _EQUALS:
            at += 1
        if text[at] != _EQUALS:
            return False, at
        size = at - begin
        column = _slf_column(name, size)
        at = at + 1
        if (name == _S and (size == 1 or size == 5)) or (name == _E and (size == 1 or size == 3)):
            node, at = _natural(text, at)
            (out.source if name == _S else out.target)[link] = min(node, 2**31 - 1)
        elif column >= 0:
            score, at = _real(text, at)
            out.scores[link, column] = score
            if np.isnan(score):
                return False, at
        else:
            begin = at
            at = _slf_value(text, at)
            if name == _W and (size == 1 or size == 4):
                out.word[link] = _span(begin, at)
            if at == begin or (name == _L and size == 1):  # L= puts a sub-lattice in a node's place.
                return False, at
        if text[at] > _SPACE:
            return False, at
        at = _blank(text, at)
    return True, at


@hot
def scan_slf(text: np.ndarray, bounds: ItemBounds, out: SlfLines) -> int:
    """Nodes (`I=`) and links (`J=`). Any other line after them begins the header of the next lattice.

    `bounds.start` gets the offset at which each header ends. Returns the number of lattices.
    """
    at = links = nodes = item = 0
    _open(bounds, 0, 0, 0, 0)
    while at < len(text):
        begin = at = _blank(text, at)
        kind = text[at]
        if kind in (_I, _J) and text[at + 1] == _EQUALS:
            if bounds.start[item] < 0:
                bounds.start[item] = begin
            number, at = _natural(text, at + 2)
            is_sound, at = _slf_fields(text, _blank(text, at), out, links)
            if kind == _I:
                out.node[nodes] = number
                out.node_word[nodes] = out.word[links]
                out.node_scores[nodes, ACOUSTIC] = out.scores[links, ACOUSTIC]
                out.node_scores[nodes, PRONUNCIATION] = out.scores[links, PRONUNCIATION]
                nodes += 1
            else:
                out.at[links] = begin
                is_sound = is_sound and min(out.source[links], out.target[links]) >= 0
                bounds.states[item] = max(
                    bounds.states[item], int(max(out.source[links], out.target[links])) + 1
                )
                links += 1
            if (number < 0 or not is_sound) and bounds.fault[item] < 0:
                bounds.fault[item] = begin
        elif kind != _LINE_END and kind != _HASH and kind != _POINT and bounds.start[item] >= 0:
            item += 1
            _open(bounds, item, begin, links, nodes)
        at = _line(text, at) + 1
    _open(bounds, item + 1, at, links, nodes)
    return item + 1


class PlfArcs(NamedTuple):
    source: np.ndarray
    target: np.ndarray
    word: np.ndarray
    total: np.ndarray
    """The sum of an arc's scores, which counts if they are logarithms."""
    product: np.ndarray


@hot
def _plf_feature(text: np.ndarray, at: int) -> int:
    """Where one of Moses's sparse features, `name=number`, ends; `at` itself if none begins there."""
    end = at
    while text[end] > _SPACE and text[end] != _EQUALS and text[end] != _COMMA and text[end] != _CLOSE:
        end += 1
    if text[end] != _EQUALS:
        return at
    value, end = _real(text, end + 1)
    return at if np.isnan(value) else end


@inline
def _plf_arc(text: np.ndarray, at: int, node: int, out: PlfArcs, arc: int) -> tuple[bool, int]:
    """`'word', score, ..., name=feature, ..., distance)`"""
    begin = at + 1 if text[at] == _u else at  # Python 2 wrote u'word'.
    if text[begin] != _QUOTE and text[begin] != _APOSTROPHE:
        return False, at
    at = _closing(text, begin)
    if text[at] == _LINE_END:
        return False, at
    out.word[arc] = _span(begin + 1, at)
    at = _blank(text, at + 1)
    count = 0
    has_feature = False
    total = 0.0
    product = 1.0
    last = 0.0
    while text[at] == _COMMA:
        at = _blank(text, at + 1)
        if text[at] != _CLOSE:
            number, end = _real(text, at)
            if np.isnan(number) or (text[end] > _SPACE and text[end] != _COMMA and text[end] != _CLOSE):
                end = _plf_feature(text, at)
                if end == at:
                    return False, at
                has_feature = True
            else:
                if count:
                    total = total + last
                    product = product * last
                last = number
                count = count + 1
            at = _blank(text, end)
    if text[at] != _CLOSE or count + has_feature < 2 or not 1 <= last < 2**30 or last != int(last):
        return False, at
    out.source[arc] = node
    out.target[arc] = node + int(last)
    out.total[arc] = total
    out.product[arc] = product
    return True, at + 1


@hot
def scan_plf(text: np.ndarray, bounds: ItemBounds, out: PlfArcs) -> int:
    """On each line, a tuple of nodes, each a tuple of arcs. A fault is the offset of the wrong byte."""
    at = arcs = item = 0
    while at < len(text):
        _open(bounds, item, at, arcs, 0)
        at = _blank(text, at)
        depth = node = 0
        is_sound = True
        while is_sound and text[at] != _LINE_END:
            if text[at] == _OPEN and depth == 2:
                is_sound, at = _plf_arc(text, _blank(text, at + 1), node, out, arcs)
                arcs += is_sound
            elif text[at] == _OPEN and depth >= 0:
                at = at + 1
                depth = depth + 1
            elif text[at] == _CLOSE and depth > 0:
                at = at + 1
                node = node + (depth == 2)
                depth = 1 if depth == 2 else -1
            elif text[at] == _COMMA and depth > 0:
                at += 1
            else:
                is_sound = False
            at = _blank(text, at)
        if not is_sound or depth > 0:
            bounds.fault[item] = at
        bounds.states[item] = node + 1
        at = _line(text, at) + 1
        item = item + 1
    _open(bounds, item, at, arcs, 0)
    return item
