"""CTM, hOCR, ALTO and captions, and damage to these and to recognizers' JSON."""

import itertools
import json
import math
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

import rationalkernels as rk
from rationalkernels.support.errors import InputError, LimitError, RationalKernelsWarning
from tests.formats.replies import LISTS, WITH_ALTERNATIVES, WITHOUT_ALTERNATIVES, as_text
from tests.formats.samples import paths, saved_as
from tests.formats.test_damage import damaged

CARD = pytest.approx({"my card": 0.8, "my cart": 0.2})
CTM = """;; two calls
u1 A 0.10 0.20 my 0.9
u1 A * * <ALT_BEGIN>
u1 A 0.30 0.40 card 0.8
u1 A * * <ALT>
u1 A 0.30 0.40 cart 0.2
u1 A * * <ALT_END>
u2 B 0.5 0.1 café NA lex bob
u2 A 0.4 0.2 it
u2 A 0.1 0.3 lock
u2 A 0.6 0.3 <sil>
"""


def hocr(*lines):
    spans = "".join(f"<span class=ocr_line>{line}</span><br>\n" for line in lines)
    head = "<head><title>scan</title><meta charset=utf-8></head>"
    return f"<html>{head}\n<body><div class='ocr_page'><p>\n{spans}</div></body></html>"


def alto(*lines):
    body = "".join(f"<TextLine>{line}</TextLine>\n" for line in lines)
    return f'<?xml version="1.0"?>\n<alto xmlns="urn:alto"><Layout><Page>\n{body}</Page></Layout></alto>'


def word(content):
    return f"<span class='ocrx_word' title='x_wconf 90'>{content}</span>"


def either(first, second):
    return (
        f"<span class='alternatives'><ins class='alt' title='nlp {-math.log(0.8)}'>{first}</ins>\n"
        f"<del class='alt' title='x_cost {-math.log(0.2)}'>{second}</del></span>"
    )


def choices(name, weights):
    spans = (
        f"\n <span class='ocrx_cinfo' id='choice_1' title='x_confs {p}'>{c}</span>"
        for c, p in weights.items()
    )
    return f"\n<span class='ocrx_cinfo' id='{name}_1'>{''.join(spans)}</span>"


LETTERS = [{"c": 90, "e": 0}, {"a": 90}, {"r": 90}, {"d": 80, "t": 20}]
PAGES = {
    "hocr words": hocr(word("<b>my</b>") + word(either("card", "cart"))),
    "hocr letters": hocr("my car" + either("d", "t")),
    "hocr phrases": hocr(either("my card", "my cart")),
    "hocr hyphen": hocr(word("my") + word("ca&shy;"), word(either("rd", "rt"))),
    "hocr choices": hocr(
        word("my") + word("card" + "".join(choices("lstm_choices", each) for each in [{" ": 90}, *LETTERS]))
    ),
    "hocr boxes": hocr(
        word("my")
        + word(
            "".join(
                f"\n<span class='ocrx_cinfo'>{next(iter(each))}</span>{choices('lstm_choices', each)}"
                for each in LETTERS
            )
        )
    ),
    "alto words": alto(
        '<String CONTENT="my"/><SP/><String CONTENT="card" WC="0.8"><ALTERNATIVE>cart</ALTERNATIVE></String>'
    ),
    "alto glyphs": alto(
        '<String CONTENT="my"/><String CONTENT="card"><Glyph CONTENT="c"/><Glyph CONTENT="a"/><Glyph CONTENT="r"/>'
        '<Glyph CONTENT="d" GC="0.8"><Variant CONTENT="t" VC="0.2"/></Glyph></String>'
    ),
    "alto hyphen": alto(
        '<String CONTENT="my"/><String CONTENT="ca" SUBS_TYPE="HypPart1" SUBS_CONTENT="card"/><HYP CONTENT="-"/>',
        '<String CONTENT="rd" WC="0.8" SUBS_TYPE="HypPart2" SUBS_CONTENT="card"><ALTERNATIVE>rt</ALTERNATIVE></String>',
    ),
}
SRT = """1
00:00:00,100 --> 00:00:00,700 X1:10 X2:20
{\\an8}<font color="red">my</font>
<i>café</i>

2
00:00:00,800 --> 00:00:00,900

3
00:00:01,000 --> 00:00:01,500
1 < 2 & 3
"""
VTT = """WEBVTT - a call
Kind: captions

STYLE
::cue { color: red }

1
00:00.100 --> 00:00.700 align:start line:0
<v Ann Lee>my <00:00.400><c.loud><ruby>café<rt>kafe</rt></ruby></c>

NOTE no words
are here

3
00:00:01.000 --> 00:00:01.500
1 &lt; 2&nbsp;&amp; 3
"""


def texts(corpus):
    return {item.key: " ".join(item.best_path()) for item in corpus}


def test_ctm(saved):
    for content in [CTM, *saved_as(CTM).values()]:
        corpus = rk.read(saved(content))
        assert texts(corpus) == {"u1": "my card", "u2-B": "café", "u2-A": "lock it"}
        assert paths(corpus[0]) == CARD


def test_ctm_alternatives_without_confidences_weigh_the_same(saved):
    content = re.sub(r" 0\.\d$", "", CTM, flags=re.MULTILINE)
    assert paths(rk.read(saved(content))[0]) == pytest.approx({"my card": 0.5, "my cart": 0.5})
    assert paths(rk.read(saved(content.replace("cart", "@")))[0]) == pytest.approx(
        {"my card": 0.5, "my": 0.5}
    )


@pytest.mark.parametrize(
    ("old", "new", "problem"),
    [
        ("u1 A * * <ALT_END>\n", "", "line 6: <ALT_END> is missing"),
        ("u1 A * * <ALT_BEGIN>\n", "", "line 4: <ALT> is out of place"),
        ("0.40 cart 0.2", "0.", "line 6: is not `recording"),
    ],
)
def test_a_broken_ctm_item(saved, old, new, problem):
    path = saved(CTM.replace(old, new))
    with pytest.raises(InputError, match=problem):
        rk.read(path)
    with pytest.warns(RationalKernelsWarning, match="skipped 1 broken item: 'u1'"):
        assert rk.read(path, skip_bad=True).keys == ("u2-B", "u2-A")


@pytest.mark.parametrize("name", PAGES)
def test_alternatives_in_ocr(saved, name):
    corpus = rk.read(saved(PAGES[name], "scan.xml"))
    assert corpus.keys == ("scan",)
    assert paths(corpus[0]) == CARD


def test_time_steps_collapse_as_in_ctc(saved):
    frames = [{"a": 70, "": 30}, {"a": 20, "": 50, "b": 30}, {"b": 60, "a": 40}]
    wanted = {}
    for path in itertools.product(*(frame.items() for frame in frames)):
        text = "".join(letter for letter, _ in itertools.groupby(letter for letter, _ in path))
        wanted[text] = wanted.get(text, 0) + math.prod(p / 100 for _, p in path)
    steps = "".join(choices("timestep", frame) for frame in frames)
    page = hocr(word(f"ab<span class='ocr_symbol'>{steps}</span>"))
    assert paths(rk.read(saved(page))[0]) == pytest.approx(wanted)


def test_the_spellings_of_a_word_are_limited(saved, run):
    page = saved(hocr(word("a" * 40 + choices("lstm_choices", {"a": 60, "b": 40}) * 40)))
    (item,) = rk.read(page)
    assert (len(paths(item)), item.best_path()) == (32, ["a" * 40])
    assert "32 likeliest" in run("info", page).out


@pytest.mark.parametrize(
    "page",
    [
        hocr("caf&eacute; &amp;", "", word("it")),
        alto('<String CONTENT="café"/><String CONTENT="&amp;"/>', '<String CONTENT="it"/>'),
    ],
)
def test_lines_are_segments(saved, page):
    for content in saved_as(page).values():
        assert texts(rk.read(saved(content), segments=True)) == {"input-1": "café &", "input-2": "it"}


def test_xml_is_read_in_its_declared_encoding(saved):
    page = alto('<String CONTENT="łąka"/>').replace('"1.0"', '"1.0" encoding="ISO-8859-2"')
    assert texts(rk.read(saved(page.encode("iso-8859-2")))) == {"input": "łąka"}


@pytest.mark.parametrize("page", [hocr("&a;"), alto('<String CONTENT="&a;"/>')])
def test_entities_are_refused(saved, page):
    secret = saved("secret", "other.txt")
    for definition in ('"text"', f'SYSTEM "{secret}"'):
        doctype = f"<!DOCTYPE x [<!ENTITY a {definition}>]>"
        with pytest.raises(InputError, match="declares an entity"):
            rk.read(saved(re.sub("(?=<(html|alto))", doctype, page)))


def test_nesting_in_hocr_has_a_limit(saved):
    with pytest.raises(LimitError, match="nesting"):
        rk.read(saved(hocr("<span class=alternatives><ins>" * 2000)))


@pytest.mark.parametrize("name", ["hocr words", "alto words"])
def test_a_cut_within_a_page_is_refused(saved, name):
    page = PAGES[name]
    for size in range(page.index("my"), page.rindex("</div" if "hocr" in name else ">"), 5):
        with pytest.raises(InputError, match="cut short"):
            rk.read(saved(page[:size]))


@pytest.mark.parametrize("captions", [SRT, VTT])
def test_captions(saved, captions):
    for content in [captions, *saved_as(captions).values()]:
        assert texts(rk.read(saved(content))) == {"1": "my café", "3": "1 < 2 & 3"}


def cues(*contents):
    return "WEBVTT\n\n" + "".join(
        f"00:0{k}.000 --> 00:0{k}.900\n{text}\n\n" for k, text in enumerate(contents)
    )


def test_rolling_captions_count_each_line_once(saved):
    rolling = cues(" \nmy<00:00.400><c> card</c>", "my card\n ", "my card\nno", "no\n ", "no\nno", "no\n ")
    for content in (rolling, re.sub("<.*?>", "", rolling)):
        assert list(texts(rk.read(saved(content))).values()) == ["my card", "no", "no"]
    assert list(texts(rk.read(saved(cues("no", "no")))).values()) == ["no", "no"]


@pytest.mark.parametrize("captions", [SRT, VTT])
def test_a_cut_within_a_timing_is_refused(saved, captions):
    begin = captions.index("00:00:01")
    for size in range(begin + 3, begin + 20):
        with pytest.raises(InputError, match=r"line \d+: .*timing"):
            rk.read(saved(captions[:size]))


def test_real_ctm(data):
    path = data / "formats" / "ctm" / "lvc_hypc.ctm"
    corpus = rk.read(path)
    assert corpus.keys == ("2347-A", "2347-B", "3129-A", "3129-B")
    rows = [line.split() for line in path.read_text().splitlines()]
    assert corpus[0].best_path() == [row[4].replace("\\", "") for row in rows if row[:2] == ["2347", "A"]]
    assert len(corpus.graphs.label) == sum(not row[4].startswith("<ALT") for row in rows)


def test_real_hocr(data):
    path = data / "formats" / "hocr" / "tess.hocr"
    (page,) = rk.read(path)
    assert len(page.best_path()) == 503
    assert page.best_path()[:6] == ["1", "Down", "the", "Rabbit-Hole", "Alice", "was"]
    assert len(rk.read(path, segments=True)) == 37


REPLIES = [
    as_text(each) for group in (WITH_ALTERNATIVES, WITHOUT_ALTERNATIVES, LISTS) for each in group.values()
]
FILES = {
    "json": REPLIES,
    "ctm": [CTM],
    "srt": [SRT],
    "vtt": [VTT],
    **{name: [page for title, page in PAGES.items() if title.startswith(name)] for name in ("hocr", "alto")},
}
tolerant = pytest.mark.filterwarnings("ignore::rationalkernels.support.errors.RationalKernelsWarning")


def assert_read_or_refused(path, **options):
    try:
        corpus = rk.read(path, **options)
    except rk.RationalKernelsError as error:
        message = str(error)
        assert message.startswith(str(path))
        assert "\n" not in message
    else:
        assert len(corpus.keys) == len(corpus.graphs.cyclic) > 0
        assert all(0 <= label < len(corpus.symbols) for label in corpus.graphs.label)


@tolerant
@pytest.mark.parametrize("name", FILES)
@given(data=st.data(), is_told=st.booleans(), skip_bad=st.booleans())
def test_corruption(saved, name, data, is_told, skip_bad):
    content = data.draw(damaged(data.draw(st.sampled_from(FILES[name])).encode()))
    assert_read_or_refused(saved(content), format=name if is_told else None, skip_bad=skip_bad)


@tolerant
@given(data=st.data(), segments=st.booleans())
def test_json_with_a_value_of_another_type(saved, data, segments):
    text = data.draw(st.sampled_from(REPLIES))
    spans = [match.span() for match in re.finditer(r'(?<=: )("[^"\\]*"|[-\w.]+)', text)]
    begin, end = data.draw(st.sampled_from(spans))
    other = data.draw(
        st.sampled_from([None, 0, -1e300, math.nan, "", "\ud800", True, [], [[1]], {}, {"a": 1}])
    )
    assert_read_or_refused(saved(text[:begin] + json.dumps(other) + text[end:]), segments=segments)
