"""What scripts/fuzz.py and its like have found: bytes in memory open no file, and take time and room in step with size.

No test reads a clock. Each hostile input is so large that quadratic time would not end.
"""

import json
import tracemalloc
import unicodedata

import pytest
from hypothesis import given
from hypothesis import strategies as st

import rationalkernels as rk
from rationalkernels.formats.annotations.tag_names import tag_names
from rationalkernels.formats.document import Document
from rationalkernels.formats.options import Options
from rationalkernels.support.text import composed
from tests.formats.samples import LATTICES

pytestmark = pytest.mark.filterwarnings("ignore::rationalkernels.support.errors.RationalKernelsWarning")
RASA = "nlu:\n- intent: x\n  examples: |\n    - "


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("skip_bad", [False, True])
def test_a_list_in_memory_says_nothing_of_the_files_it_names(here, saved, skip_bad):
    saved(LATTICES["kaldi"], "lat.ark")
    assert rk.read(saved("u1 lat.ark:3\n", "list")).keys == ("u1",)
    messages = set()
    for data in (b"u1 lat.ark:3\n", b"u1 lat.ark:9\n", b"u1 gone.ark:3\n"):
        with pytest.raises(rk.RationalKernelsError, match="none is opened") as error:
            rk.read(data, skip_bad=skip_bad)
        messages.add(str(error.value))
    assert len(messages) == 1


@pytest.mark.parametrize(("format", "file"), [("seq", "seq.in"), ("espnet", "1best_recog/text")])
def test_bytes_are_no_folder(here, tmp_path, saved, format, file):
    (tmp_path / "input").mkdir()
    saved("u1 secret\n", f"input/{file}")
    with pytest.raises(rk.RationalKernelsError, match="none is opened"):
        rk.read(b"x\n", format=format)


def test_bytes_have_no_file_beside_them(here, saved):
    saved("O\nB-secret\n", "tags.txt")
    path = saved('{"tokens": ["a", "b"], "ner_tags": [0, 1]}\n')
    document = Document(str(path), b"", Options())
    assert tag_names(document, "ner_tags", None) == ["O", "B-secret"]
    document.is_on_disk = False
    with pytest.raises(rk.RationalKernelsError, match="nothing gives their names"):
        tag_names(document, "ner_tags", None)


@given(
    st.text("a\u0301\u0316\u0327\u0344\u0f73\u0f71\u0dd9\u0dcf😀", min_size=30, max_size=90), st.booleans()
)
def test_composing_is_nfc(text, only_marks):
    text = "e" + text.replace("a", "") if only_marks else text
    assert composed(text) == unicodedata.normalize("NFC", text)


FORMS = {
    "text": str,
    "row": lambda text: json.dumps({"text": text}),
    "reply": lambda text: json.dumps({"results": [{"alternatives": [{"transcript": text}]}]}),
    "page": lambda text: (
        f"<html><div class='ocr_page'>{text.encode('ascii', 'xmlcharrefreplace').decode()}</div>"
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_long_run_of_combining_marks(form):
    [word] = rk.read(FORMS[form]("x" + "\u0301\u0316" * 150_000).encode())[0].best_path()
    assert word == "x" + "\u0316" * 150_000 + "\u0301" * 150_000


@pytest.mark.parametrize("opening", ["<a ", "<!--", "<?"])
def test_a_page_of_unclosed_tags(opening):
    with pytest.raises(rk.RationalKernelsError, match="line 1: is not valid HTML"):
        rk.read(("<html><body><div class='ocr_page'>" + opening * 200_000).encode())


@pytest.mark.parametrize("piece", ["a<i></i>", "a\xad "])
def test_a_word_in_many_pieces(piece):
    page = f"<html><body><div class='ocr_page'>{piece * 40_000}</div></body></html>"
    assert rk.read(page.encode())[0].best_path() == ["a" * 40_000]


@pytest.mark.parametrize("opening", ["[a](", "[a](b:", "[a]{", "[a][{"])
def test_an_example_of_unclosed_spans(opening):
    assert len(rk.read((RASA + opening * 50_000).encode(), fold="punctuation")) == 1


def test_markup_of_spaces():
    assert len(rk.read(json.dumps({"annot_utt": "[x : y] [" + " " * 100_000 + "z"}).encode())) == 1


def test_rows_take_no_room_for_the_fields_that_they_lack():
    first = {"text": ["a"], **{f"field{number}": 1 for number in range(990)}, "id": "u1"}
    data = (json.dumps(first) + "\n" + '{"text": ["b"], "id": "u2"}\n' * 3000).encode()
    rk.read(data[:20_000].rpartition(b"\n")[0])
    tracemalloc.start()
    items = rk.read(data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert items.keys == ("u1", *["u2"] * 3000)
    assert peak < 100 * len(data)
