"""Text files that are not one item per line, which are refused by name: two tables of patterns.

`_UNSUPPORTED_FORMATS` have a strict syntax, and are tried before the loose readers whose lines they would fit.
`_NOT_PLAIN_TEXT` is whatever is left that does not look like sentences. A format with a reader comes before both.
"""

import re
from collections.abc import Sequence
from functools import partial
from itertools import filterfalse, islice
from typing import NamedTuple, NoReturn

from rationalkernels.formats.document import Document, per_document
from rationalkernels.formats.format import Format
from rationalkernels.formats.sniffing import HEAD_BYTES, HEAD_LINES, LINE_WIDTH, mostly
from rationalkernels.support.errors import InputError


class _Kind(NamedTuple):
    """A kind of file. All the patterns that it has must match."""

    title: str
    cure: str
    opening: str = ""
    """Matches at the beginning of the text."""
    line: str = ""
    """Matches the whole of most of the first lines, comments aside."""
    marker: str = ""
    """Is found among the first lines."""
    least: int = 1
    """The number of lines that it takes to be sure."""


_EXTRACT = "Extract its texts, one item per line or as a table with a column `text`"
_SEQUENCES = "Give the sequences as FASTA"
_INTERVALS = f"{_SEQUENCES}, for example from `bedtools getfasta`"
_ALIGNED = "Write a `key<TAB>words` line for each utterance, or a CTM file"
_CONLL = "Give it to `rk label`, or write one sentence per line"
_ITEMS = "Give the texts or the lattices"

_REAL = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_FRACTION = r"\d\.\d|\d[eE]-\d"
_NUMBER = rf"(?>{_REAL}|-?inf|nan)"
_CLOCK = r"\d\d?:\d\d(?::\d\d)?(?:[.,]\d+)?"
_TIME = rf"(?:{_CLOCK}|\d+(?:\.\d+)?s?)"
_STAMP_LINE = rf"([^\n\d]{{1,30}}\d?(  +| [\[(]))?{_CLOCK}( *(,|-|-->) *{_CLOCK})?[\])]?:? *"
_CHROMOSOME = r"(?i:chr|scaffold|contig)[\w.]+|N[CTW]_[\d.]+"
_PART_OF_SPEECH = (
    r"NN\w*|VB\w?|JJ\w?|DT|IN|RB|PRP\$?|CC|CD|TO|MD|NOUN|VERB|ADJ|ADV|DET|ADP|PRON|PROPN|PUNCT|AUX"
)

_UNSUPPORTED_FORMATS = (
    # Markup.
    _Kind(
        "HTML",
        _EXTRACT,
        opening=r"(?is)(<\?xml.*?>\s*)?(<!--.*?-->\s*)*+<(!doctype html|html|head|body)[\s>]",
    ),
    _Kind("XML", _EXTRACT, opening=r"<(\?xml\s|!DOCTYPE\s|[\w:]+\s[^<>]*xmlns[:=])"),
    _Kind("RTF", "Save it as plain text", opening=r"\{\\rtf\d"),
    _Kind("PostScript", _EXTRACT, opening=r"%!PS"),
    _Kind(
        "an e-mail",
        _EXTRACT,
        opening=r"(From .*\n)?([A-Z][\w-]+: .*\n([ \t].*\n)*+){3}",
        marker=r"(?im)^(message-id|mime-version): ",
    ),
    # Biology.
    _Kind(
        "VCF",
        f"{_SEQUENCES}, for example from `bcftools consensus`",
        opening=r"##fileformat=VCF|#CHROM\tPOS\t",
    ),
    _Kind("GFF or GTF", _INTERVALS, opening=r"##g[ft]f-version"),
    _Kind("GFF or GTF", _INTERVALS, line=r"([^\t]+\t){3}\d+\t\d+\t\S+\t[-+.?]\t[.012](\t.*)?"),
    _Kind("SAM", "Convert it with `samtools fasta`", opening=r"@(HD\tVN|SQ\tSN|RG\tID|PG\tID):"),
    _Kind(
        "SAM", "Convert it with `samtools fasta`", line=r"\S+\t\d+\t\S+\t\d+\t\d+\t(\*|(\d+[MIDNSHP=X])+)\t.*"
    ),
    _Kind("a wiggle track", _SEQUENCES, opening=r"(track .*\n)?(fixed|variable)Step\s+chrom="),
    _Kind("BED", _INTERVALS, opening=r"track (name|type|db)=|browser position \S+:\d"),
    _Kind("BED", _INTERVALS, line=rf"({_CHROMOSOME})\s+\d+\s+\d+(\s.*)?"),
    _Kind("BED", _INTERVALS, line=r"\S+\t\d+\t\d+\t[^\t]+\t[\d.]+\t[-+.](\t.*)?"),
    _Kind("BED", _INTERVALS, line=r"(\d\d?|[XY]|MT)\t\d{3,}\t\d{3,}(\t\S+)?", marker=r"\t\d{5}"),
    _Kind("GenBank", _SEQUENCES, marker=r"(?m)^LOCUS  +\S+ +\d+ (bp|aa)\b"),
    _Kind("an EMBL or UniProt entry", _SEQUENCES, opening=r"ID   \S.*\d (BP|AA)\."),
    _Kind(
        "a PDB structure",
        _SEQUENCES,
        marker=r"(?m)^(HEADER    .*\d\d-[A-Z]{3}-\d\d|(ATOM  |HETATM)[ \d]{5} .{18}[ \d-]{4}\.)",
    ),
    _Kind(
        "a multiple alignment",
        _SEQUENCES,
        opening=r"# STOCKHOLM \d|[A-Z]\w+ .{0,20}\d\)? (multiple sequence )?alignment.*\n\n"
        r"|CLUSTAL.*alignment|#NEXUS\s|##maf\s",
    ),
    _Kind("a PHYLIP alignment", _SEQUENCES, opening=r"\d+ +\d+\n+.{1,30}[A-Z?.-]{10}"),
    _Kind("an mmCIF structure", _SEQUENCES, opening=r"data_\S+\s+(#\s+)?(_\w+\.|loop_)"),
    _Kind("a file of motifs", _SEQUENCES, opening=r"MEME version \d|HMMER\d/"),
    # Speech.
    _Kind("a Praat TextGrid", _ALIGNED, opening=r'File type = "ooTextFile'),
    _Kind("an HTK master label file (MLF)", _ALIGNED, opening=r"#!MLF!#"),
    _Kind("a CHAT transcript", _ALIGNED, opening=r"@(UTF8|Begin)\n@"),
    _Kind("an ASS subtitle file", "Convert it to SRT", opening=r"\[Script Info\]"),
    _Kind("an ARPA language model", _ITEMS, marker=r"\\data\\\s+ngram +1 *="),
    _Kind(
        "RTTM",
        _ALIGNED,
        line=r"(SPEAKER|SPKR-INFO|LEXEME|NON-LEX|NON-SPEECH|SEGMENT|SU)\s+\S+\s+\S+\s+(<NA>|[\d.]+)\s+(<NA>|[\d.]+)\s.*",
    ),
    _Kind(
        "STM",
        _ALIGNED,
        line=r"\S+\s+([A-Da-d]|\d\d?|NA|ch\w+)\s+\S+\s+\d+\.\d+\s+\d+\.\d+(\s.*)?",
        marker=r"(?m)^\S*[\d_]\S*\s|^;;",
    ),
    _Kind(
        "Kaldi's list of segments",
        "Give the file `text`",
        line=r"\S*[\d_]\S*[ \t]+\S*[^\s\d.]\S*[ \t]+\d+\.\d+[ \t]+\d+\.\d+",
    ),
    _Kind("a list of timed labels", _ALIGNED, line=r"\d+\.\d+\s+\d+\.\d+\s+[^\s\d.+-].*"),
    _Kind("a JSGF or Sphinx grammar", _ITEMS, opening=r"#JSGF V|(#.*\n\s*)*+FSG_BEGIN"),
    # Learning.
    _Kind("ARFF", "Export it as CSV", opening=r"(?i)(%.*\n\s*)*+@relation\s", marker=r"(?i)@attribute\s"),
    _Kind(
        "Rasa's Markdown",
        "Convert it to Rasa's YAML",
        opening=r"(<!--.*\n\s*)*+## *(intent|synonym|regex|lookup):",
    ),
    _Kind(
        "a LIBSVM file of features",
        _ITEMS,
        line=rf"[-+]?[\d.,]+(\s+(qid|\d+):{_NUMBER}){{2,}}+(\s+#.*|\s*\S*)",
    ),
    _Kind(
        "a file of CoNLL columns",
        _CONLL,
        line=r"\S+([ \t]+\S+){0,9}[ \t]+(O|[BIESLU]-\S+|[BI])",
        marker=r"(?m)\s[BS]-\w+$|^-DOCSTART-|\sO\n\n",
        least=3,
    ),
    _Kind(
        "a file of CoNLL columns",
        _CONLL,
        line=rf"\S+[ \t]+({_PART_OF_SPEECH}|[.,:])",
        marker=r"\S\n\n\S",
        least=5,
    ),
)

_NOT_PLAIN_TEXT = (
    _Kind(
        "HTML",
        _EXTRACT,
        opening=r"(?i)<(div|p|table|ul|ol|h[1-6]|meta|link|script|style|title|section)[\s>]",
        line=r"<.*|.*>",
        marker=r"</",
    ),
    _Kind(
        "XML",
        _EXTRACT,
        opening=r"<(?!(?i:s|sos|bos)>)([A-Za-z][\w:.-]*)(\s+[\w:-]+=[^<>]*)?>( *\n|<(?!unk>)\w)",
        marker=r"</\w|/>",
    ),
    _Kind("XML", _EXTRACT, line=r"<(?!(?i:s|sos|bos)>)([A-Za-z][\w:.-]*)[\s>].*(</\1>|/>)"),
    _Kind("XML", _EXTRACT, opening=r"<!--", marker=r"-->\s*<\w"),
    _Kind(
        "LaTeX",
        "Extract its text, for example with detex",
        opening=r"(%.*\n\s*)*+\\(documentclass|usepackage|begin|input|chapter|(sub)?section|newcommand)\*?[\[{]",
    ),
    _Kind("BibTeX", _EXTRACT, opening=r"(%.*\n\s*)*+@[A-Za-z]+\{[^\s,]+,\s+\w+\s*="),
    _Kind("YAML", _EXTRACT, opening=r"%YAML \d|(#.*\n\s*)*+--- *\n(#.*\n)*+(- )?[\w\"-]+:\s"),
    _Kind(
        "YAML",
        _EXTRACT,
        line=r"(- )?[\w\"'./-]+:( .*)?|- .*",
        marker=r"(?m)^ *[\w-]+: *[|>]?\n( +[\w-]+:\s| *- )|^- [\w-]+: .*\n  [\w-]+:\s",
        least=3,
    ),
    _Kind(
        "an INI or TOML file",
        _EXTRACT,
        opening=r"([#;].*\n\s*)*+\[+[\w .:\"-]+\]+\s*\n\s*(#.*\n\s*)*+[\w.-]+ *=",
    ),
    _Kind("a script", _ITEMS, opening=r"#! ?/(usr|bin)/"),
    _Kind(
        "SQL", "Export the table as CSV", opening=r"(--.*\n\s*)*+(BEGIN TRANSACTION;|PRAGMA \w+=|/\*!\d{5} )"
    ),
    _Kind(
        "a Markdown document", _EXTRACT, opening=r"#{1,3} \S.*\n\n", marker=r"(?m)^```|\n\n#{2,3} \S|\]\(http"
    ),
    _Kind(
        "a symbol table",
        "Give it as --symbols, with the lattices",
        opening=r"<eps(ilon)?>\s+0\s",
        line=r"\S+\s+\d+",
    ),
    _Kind(
        "text with time stamps",
        _ALIGNED,
        line=rf"[\[(]?\s*{_TIME}\s*(-->|->)\s*{_TIME}\s*[\])]?(\s.*)?",
        marker=r"\d[.:]\d",
    ),
    _Kind(
        "text with time stamps",
        _ALIGNED,
        line=rf"\[\s*({_CLOCK}|\d+\.\d+s?)(\s*[-–,:]\s*{_TIME})?\s*\].*|\({_CLOCK}\).*",
        least=2,
    ),
    _Kind("text with time stamps", _ALIGNED, line=r"\d\d?:\d\d(:\d\d|[.,]\d\d+)\b.*", least=2),
    _Kind(
        "text with time stamps",
        _ALIGNED,
        line=r"\[?(\d{4}-\d\d-\d\d[T ]\d\d:\d\d|\d\d?[./]\d\d?[./]\d{2,4},? \d\d?:\d\d).*",
        least=2,
    ),
    # A time on a line of its own or after a speaker's name, and then what was said, three times over.
    _Kind(
        "text with time stamps",
        _ALIGNED,
        opening=rf"(.*\n){{0,3}}({_STAMP_LINE}\n+([^\n\d].*+(\n+|$)){{1,3}}){{3}}",
    ),
    _Kind("text with time stamps", _ALIGNED, opening=rf"{_CLOCK},{_CLOCK}\n|\{{\d+\}}\{{\d+\}}"),
    # Each label begins where the one before it ends, as in HTK's and TIMIT's files.
    _Kind(
        "a list of timed labels",
        _ALIGNED,
        line=r"\d+\s+\d+\s+[^\s\d].*",
        marker=r"(?m)^\d+\s+(\d{3,})\s.*\n\1\s",
    ),
    _Kind(
        "columns of numbers",
        _ITEMS,
        line=rf"[\[(\s]*+{_NUMBER}([\s,;]++{_NUMBER})*+[\s,;\])e+-]*",
        marker=_FRACTION,
        least=2,
    ),
    _Kind("a list of keys and numbers", _ITEMS, line=rf"\S*[\d_]\S*(\s++{_NUMBER})++", marker=r"\s-?\d+\.\d"),
    _Kind(
        "a list of vectors",
        _ITEMS,
        line=rf"\S+(\s+\[)?([\s,]++{_NUMBER}){{3,}}+[\s\]e+-]*",
        marker=r"\d\.\d+[\s,]+-?\d+\.\d",
        least=2,
    ),
)

# A file with such an ending is what it says, unless another format knows its content.
_TITLES = {
    **dict.fromkeys((".html", ".htm", ".xhtml"), "HTML"),
    **dict.fromkeys((".xml", ".sgml", ".sgm"), "XML"),
    **dict.fromkeys((".yaml", ".yml"), "YAML"),
    **dict.fromkeys((".bed", ".narrowpeak", ".broadpeak", ".bedgraph"), "BED"),
    **dict.fromkeys((".gff", ".gff3", ".gtf"), "GFF or GTF"),
    ".tex": "LaTeX",
    ".stm": "STM",
    ".rttm": "RTTM",
    ".toml": "an INI or TOML file",
}
_COMMENT = re.compile(r"#|;;|track |browser ")


@per_document
def _kind_among(document: Document, kinds: Sequence[_Kind]) -> _Kind | None:
    head = document.utf8[:HEAD_BYTES].decode(errors="ignore").lstrip()
    filled = filter(None, (line[:LINE_WIDTH].strip() for line in head.split("\n", 10 * HEAD_LINES)))
    lines = list(islice(filterfalse(_COMMENT.match, filled), HEAD_LINES))
    is_table = document.options.asked("text_column") is not None
    for kind in kinds:
        if len(lines) < kind.least and kind.line:
            continue
        if kind.opening and not re.match(kind.opening, head):
            continue
        if kind.line and (is_table or not _fits(lines, re.compile(kind.line))):
            continue
        if not kind.marker or re.search(kind.marker, head):
            return kind
    return None


def _fits(lines: list[str], pattern: re.Pattern[str]) -> bool:
    """Whether the first line fits, and most others. A table with a header is left to its reader."""
    return bool(lines and pattern.fullmatch(lines[0])) and mostly(lines, pattern.fullmatch)


def _is_among(kinds: Sequence[_Kind], document: Document) -> bool:
    return _kind_among(document, kinds) is not None


def _refuse(kinds: Sequence[_Kind], document: Document) -> NoReturn:
    kind = _kind_among(document, kinds)
    kind = kind or next(
        each for each in _UNSUPPORTED_FORMATS + _NOT_PLAIN_TEXT if each.title == _TITLES[document.ending]
    )
    raise InputError(
        f"{document.name}: looks like {kind.title}. {kind.cure}. To take each line as it is, give --format text."
    )


FORMATS = [
    Format(
        name="unsupported",
        title="a format that is not read",
        read=partial(_refuse, _UNSUPPORTED_FORMATS),
        content=partial(_is_among, _UNSUPPORTED_FORMATS),
        endings=tuple(_TITLES),
    ),
    Format(
        name="not-text",
        title="not plain text",
        read=partial(_refuse, _NOT_PLAIN_TEXT),
        guess=partial(_is_among, _NOT_PLAIN_TEXT),
    ),
]
