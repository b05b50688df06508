"""Files of spans: each tool's shape gives the same examples, to the labeler and to a classifier."""

import gzip
import json
import pickle
import sys
import unicodedata

import pytest
from hypothesis import given
from hypothesis import strategies as st

import rationalkernels as rk
from rationalkernels import labeling
from rationalkernels.formats.annotations.reading import read_examples, read_truth
from rationalkernels.formats.annotations.tokenizer import tokenize
from rationalkernels.formats.options import Options
from rationalkernels.formats.summary import summary
from rationalkernels.support.errors import InputError
from tests.formats.test_damage import damaged
from tests.formats.test_tables import texts

Warns = rk.RationalKernelsWarning

TEXTS = ["sail to Port Ellen at dawn", "drop anchor"]
INTENTS = ["go", "stop"]
SPANS = [[(8, 18, "port"), (22, 26, "time")], []]
TAGS = [["O", "O", "B-port", "I-port", "O", "B-time"], ["O", "O"]]
TAG_NAMES = ["O", "B-port", "I-port", "B-time"]
NUMBERED = [
    {"tokens": text.split(), "ner_tags": list(map(TAG_NAMES.index, tags))}
    for text, tags in zip(TEXTS, TAGS, strict=True)
]
FEATURE = {"feature": {"names": TAG_NAMES, "_type": "ClassLabel"}, "_type": "Sequence"}


def lines(rows):
    return "".join(json.dumps(row, ensure_ascii=False) + "\n" for row in rows)


def each(make):
    return list(map(make, TEXTS, INTENTS, SPANS))


def named(spans, *names):
    return [dict(zip(names, span, strict=True)) for span in spans]


def studio_spans(text, spans):
    return [
        {"start": start, "end": end, "text": text[start:end], "labels": [kind]} for start, end, kind in spans
    ]


def studio_task(text, intent, spans):
    results = [{"from_name": "label", "type": "labels", "value": span} for span in studio_spans(text, spans)]
    results += [
        {"from_name": "aim", "value": {"choices": [intent]}},
        {"type": "relation", "labels": ["near"]},
    ]
    return {
        "annotations": [{"result": [], "was_cancelled": True}, {"result": results}],
        "data": {"order": text},
    }


def tagged(tags):
    return lines(
        {"tokens": text.split(), "tags": own, "intent": intent}
        for text, own, intent in zip(TEXTS, tags, INTENTS, strict=True)
    )


SNIPS = [
    {"text": "sail to ", "checked": True},
    {"text": "Port Ellen", "entity": "harbour", "slot_name": "port"},
    {"text": " at"},
    {"text": " dawn", "entity": "time"},
]
MARKUP = ["sail to [port : Port Ellen] at [time : dawn]", "drop anchor"]
RASA = """version: "3.1"
nlu:
# orders
- intent: go
  examples: |
    - sail to [Port Ellen](port) at [dawn]{"entity": "time"}
- lookup: port
  examples: |
    - Oban
- intent: stop
  examples:
  - text: |
      drop anchor
"""
FILES = {
    "doccano": lines(each(lambda text, intent, spans: {"text": text, "cats": [intent], "label": spans})),
    "doccano with relations": lines(
        each(
            lambda text, intent, spans: {
                "text": text,
                "cats": [intent],
                "relations": [],
                "entities": named(spans, "start_offset", "end_offset", "label"),
            }
        )
    ),
    "Prodigy": lines(
        each(
            lambda text, intent, spans: (
                {
                    "text": text,
                    "_input_hash": 7,
                    "tokens": [{"text": "x", "start": 0, "end": 1, "id": 0}],
                    "accept": [intent],
                    "answer": "accept",
                }
                | ({"spans": named(spans, "start", "end", "label")} if spans else {})
            )
        )
    ),
    "Label Studio": json.dumps(each(studio_task), indent=1),
    "Label Studio, short": json.dumps(
        each(
            lambda text, intent, spans: {
                "text": text,
                "intent": intent,
                "annotation_id": 3,
                "found": studio_spans(text, spans),
            }
        )
    ),
    "spaCy's pairs": json.dumps(
        each(lambda text, intent, spans: [text, {"entities": spans, "cats": {intent: 1, "wait": 0}}])
    ),
    "spaCy's groups": lines(
        each(
            lambda text, intent, spans: {
                "text": text,
                "cats": {intent: True},
                "spans": {"sc": named(spans, "start", "end", "label")},
            }
        )
    ),
    "spaCy 2": json.dumps(
        [
            {
                "id": 0,
                "paragraphs": [
                    {
                        "cats": [{"label": intent, "value": 1}],
                        "sentences": [
                            {
                                "tokens": [
                                    {"orth": word, "ner": tag}
                                    for word, tag in zip(text.split(), tags, strict=True)
                                ]
                            }
                        ],
                    }
                    for text, intent, tags in zip(TEXTS, INTENTS, TAGS, strict=True)
                ],
            }
        ]
    ),
    "Rasa's JSON": json.dumps(
        {
            "rasa_nlu_data": {
                "regex_features": [],
                "common_examples": each(
                    lambda text, intent, spans: {
                        "text": text,
                        "intent": intent,
                        "entities": named(spans, "start", "end", "entity"),
                    }
                ),
            }
        },
        indent=2,
    ),
    "BIO": tagged(TAGS),
    "BILOU": tagged([["O", "O", "B-port", "L-port", "O", "U-time"], TAGS[1]]),
    "bare types": tagged([["O", "O", "port", "port", "O", "time"], TAGS[1]]),
    "Rasa": RASA,
    "Snips": json.dumps(
        {
            "entities": {},
            "intents": {
                "go": {"utterances": [{"data": SNIPS}]},
                "stop": {"utterances": [{"data": [{"text": TEXTS[1]}]}]},
            },
        },
        indent=2,
    ),
    "Snips's benchmark": json.dumps({"go": [{"data": SNIPS}], "stop": [{"data": [{"text": TEXTS[1]}]}]}),
    "Snips's YAML": "type: intent\nname: go\nutterances:\n  - sail to [port:harbour](Port Ellen) at [time]\n---\n"
    "type: intent\nname: stop\nutterances:\n  - drop anchor\n---\ntype: entity\nname: time\nvalues:\n  - dawn\n",
    "MASSIVE": lines(
        named(zip("12", TEXTS, MARKUP, INTENTS, strict=True), "id", "utt", "annot_utt", "intent")
    ),
    "SLURP": lines(
        named(
            zip((1, 2), TEXTS, MARKUP, INTENTS, strict=True),
            "slurp_id",
            "sentence",
            "sentence_annotation",
            "intent",
        )
    ),
}


def assert_read(path):
    sentences = labeling.read(path)
    assert [each.tokens for each in sentences] == [text.split() for text in TEXTS]
    assert [each.labels for each in sentences] == TAGS
    examples = [each.example for each in sentences]
    assert [[span[:3] for span in each.spans] for each in examples] == SPANS
    assert [each[:3] for each in examples] == list(zip("12", TEXTS, INTENTS, strict=True))
    facts, corpus = summary([path], Options())
    assert (corpus.keys, texts(corpus), corpus.labels) == (("1", "2"), TEXTS, tuple(INTENTS))
    assert facts["spans"] == "2: 'port' (1), 'time' (1)"


@pytest.mark.parametrize("tool", FILES)
def test_each_tool_gives_the_same_examples(saved, tool):
    text = FILES[tool]
    for data in (text, gzip.compress(text.encode()), text.replace("\n", "\r\n").encode("utf-16")):
        assert_read(saved(data))


@pytest.fixture
def folder(saved):
    saved("\n".join(TEXTS) + "\n", "train/seq.in")
    saved("".join(" ".join(tags) + " \n" for tags in TAGS), "train/seq.out")
    return saved("\n".join(INTENTS), "train/label").parent


def test_a_folder_of_sequences(folder):
    assert_read(folder)
    with pytest.raises(InputError, match=r"Name one of its folders: '.*train'"):
        rk.read(folder.parent)
    (folder / "seq.out").write_text("O O\nO O\n")
    with pytest.raises(InputError, match="train, line 1: has 6 tokens, but 2 tags"):
        labeling.read(folder)
    (folder / "label").write_text("go\n")
    with pytest.raises(InputError, match=r"label: has 1 lines, but seq\.in has 2"):
        rk.read(folder)


def test_the_commands_train_on_one_file(run, saved):
    path = saved(FILES["MASSIVE"])
    assert run("train", path, "-o", "intents").status == 0
    assert run("predict", "intents", path).out.split()[1::3] == INTENTS
    assert run("label", "train", path, "-o", "slots").status == 0
    predicted = saved(run("label", "predict", "slots", path).out, "predicted")
    assert [each.labels for each in labeling.read(predicted)] == TAGS


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("tags.txt", "\n".join(TAG_NAMES)),
        ("label.json", json.dumps({name: TAG_NAMES.index(name) for name in sorted(TAG_NAMES)})),
        ("dataset_info.json", json.dumps({"features": {"pos": {"names": ["N"]}, "ner_tags": FEATURE}})),
    ],
)
def test_integer_tags_need_their_names(saved, name, content):
    path = saved(lines(NUMBERED))
    assert texts(rk.read(path)) == TEXTS
    with pytest.raises(InputError, match=r"input: the tags in 'ner_tags' are integers.*tags\.txt"):
        labeling.read(path, skip_bad=True)
    saved(content, name)
    assert [each.labels for each in labeling.read(path)] == TAGS


def test_a_file_may_name_its_own_tags(saved, tmp_path):
    page = {
        "features": [{"name": "ner_tags", "type": FEATURE}],
        "rows": [{"row_idx": 0, "row": row} for row in NUMBERED],
    }
    assert [each.labels for each in labeling.read(saved(json.dumps(page)))] == TAGS
    arrow = pytest.importorskip("pyarrow")
    metadata = {"huggingface": json.dumps({"info": {"features": {"ner_tags": FEATURE}}})}
    pytest.importorskip("pyarrow.parquet").write_table(
        arrow.Table.from_pylist(NUMBERED, metadata=metadata), tmp_path / "x"
    )
    assert [each.labels for each in labeling.read(tmp_path / "x")] == TAGS


def test_tags_that_mark_no_spans_stay_as_they_are(saved):
    path = saved(
        lines([{"tokens": ["tall", "grey", "masts"], "pos": ["ADJ", "ADJ", "NOUN"], "ner": ["O"] * 3}])
    )
    assert labeling.read(path, label="pos")[0].labels == ["ADJ", "ADJ", "NOUN"]


@pytest.mark.parametrize(
    "tokens",
    [
        "Don't| |wake| |me| |at| |3:30| |a.m.|,| |O’Neil|!",
        "(|check-in|)|:| |$|1,200.50|...| |or| |1/2|?",
        "mail| |jo@example.org|.|Then| |'|go|'| |<unk>",
        "去|Oban|的|2|艘|船|。",
        "ที่|นี่| |नमस्ते| |می\u200cروم",
        "ok|👍🏽|👩\u200d🚀|!",
    ],
)
def test_tokens(tokens):
    text = tokens.replace("|", "")
    assert [text[start:end] for start, end in tokenize(text)] == [
        each for each in tokens.split("|") if each != " "
    ]


@given(
    st.text(st.characters(exclude_characters="\u200b\ufeff") | st.sampled_from("a1 .'-:")),
    st.sets(st.integers(0, 9)),
)
def test_tokens_cover_all_but_the_spaces_and_respect_cuts(text, cuts):
    offsets = tokenize(text, cuts)
    assert "".join(text[start:end] for start, end in offsets) == "".join(text.split())
    assert not any(start < cut < end for start, end in offsets for cut in cuts)


def test_a_span_splits_a_token_and_loses_its_stray_spaces(saved):
    sentence = labeling.read(
        saved(lines([{"text": "Oban's 40ft  pier ", "label": [[12, 18, "y"], [0, 4, "x"], [6, 9, "n"]]}]))
    )[0]
    assert sentence.tokens == ["Oban", "'s", "40", "ft", "pier"]
    assert sentence.labels == ["B-x", "O", "B-n", "O", "B-y"]
    assert sentence.example.offsets == [(0, 4), (4, 6), (7, 9), (9, 11), (13, 17)]


@pytest.mark.parametrize("escaped", [False, True])
@pytest.mark.parametrize("stored", ["NFC", "NFD"])
@pytest.mark.parametrize(
    "length",
    [
        len,
        lambda text: len(text.encode("utf-16-le")) // 2,
        lambda text: len(unicodedata.normalize("NFC", text)),
        lambda text: len(text.replace("\r", "")),
    ],
    ids=["code points", "UTF-16", "composed", "one line end"],
)
def test_offsets_in_any_unit(saved, length, stored, escaped):
    before, words = (unicodedata.normalize(stored, text) for text in ("🚢🚢 déjà\r\nparti vers ", "Sète"))
    row = {"text": before + words + " demain", "label": [[length(before), length(before + words), "port"]]}
    (example,) = read_examples(saved(json.dumps(row, ensure_ascii=escaped)))
    assert example.text.splitlines() == ["🚢🚢 déjà", "parti vers Sète demain"]
    assert example.values() == [("port", "Sète")]


def test_the_tool_or_the_rest_of_the_file_settles_the_unit(saved):
    def values(field, *rows):
        return read_examples(saved(lines({"text": text, field: [span]} for text, span in rows)))[0].values()

    unclear = "🚢去上海港口", [3, 5, "port"]
    assert values("label", unclear) == [("port", "上海")]
    assert values("entities", unclear) == [("port", "海港")]
    assert values("entities", unclear, ("🚢 to Oban", [6, 10, "port"])) == [("port", "上海")]


def test_markup_adds_no_spaces_to_chinese(saved):
    (example,) = read_examples(
        saved(lines([{"utt": "明天去上海", "annot_utt": "[date : 明天] 去 [port : 上海]"}]))
    )
    assert (example.text, example.labels()) == ("明天去上海", ["B-date", "I-date", "O", "B-port", "I-port"])


@pytest.mark.parametrize(
    "text",
    [
        "nlu:\n- intent: yes\n  examples: |\n    - [Big Smoke](port) or [Leith](port:Edinburgh) or [Oban](port)\n"
        "- synonym: London\n  examples: |\n    - big smoke\n    - the capital\n",
        "nlu:\n- synonym: London\n  examples: |\n    - the capital\n- intent: yes\n  examples: |\n"
        '    - [Big Smoke]{"entity": "port", "value": "London"} '
        '[Leith][{"entity": "port", "value": "Edinburgh"}] [Oban](port)\n',
        "type: entity\nname: town\nvalues:\n- [London, big smoke, the capital]\n- [Edinburgh, Leith]\n---\n"
        "type: intent\nname: yes\nslots:\n- name: port\n  entity: town\n"
        "utterances:\n- to [port](Big Smoke) [port](Leith) [port](Oban)\n",
        json.dumps(
            {
                "entities": {
                    "town": {
                        "use_synonyms": True,
                        "data": [
                            {"value": "London", "synonyms": ["big smoke", "the capital"]},
                            {"value": "Edinburgh", "synonyms": ["leith"]},
                        ],
                    }
                },
                "intents": {
                    "yes": {
                        "utterances": [
                            {
                                "data": [
                                    {"text": words, "entity": "town", "slot_name": "port"}
                                    for words in ("Big Smoke ", "Leith ", "Oban")
                                ]
                            }
                        ]
                    }
                },
            }
        ),
        json.dumps(
            {
                "rasa_nlu_data": {
                    "entity_synonyms": [{"value": "London", "synonyms": ["big smoke", "the capital"]}],
                    "common_examples": [
                        {
                            "text": "Big Smoke Leith Oban",
                            "intent": "yes",
                            "entities": named(
                                [
                                    (0, 9, "port", "Big Smoke"),
                                    (10, 15, "port", "Edinburgh"),
                                    (16, 20, "port", None),
                                ],
                                "start",
                                "end",
                                "entity",
                                "value",
                            ),
                        }
                    ],
                }
            }
        ),
    ],
    ids=["Rasa's synonyms", "Rasa's values", "Snips's YAML", "Snips", "Rasa's JSON"],
)
def test_canonical_values(saved, text):
    (example,) = read_examples(saved(text))
    assert [span.value for span in example.spans] == ["London", "Edinburgh", None]
    assert (example.intent, example.synonyms["port"]["the capital"]) == ("yes", "London")


BAD_SPANS = [
    ([[0, 7, "a"], [5, 11, "b"]], r"the spans 'drop an' \(a\) and 'anchor' \(b\) overlap"),
    ([[5, 12, "a"]], "lies outside its text of 11 characters"),
    ([[-1, 4, "a"]], "lies outside"),
    ([[4, 4, "a"]], "is empty"),
    ([[4, 5, "a"]], "covers only spaces"),
    ([{"start": 0, "end": 3, "label": "a", "text": "drop"}], "covers 'dro', but says it covers 'drop'"),
    ([{"start": 0, "end": 4}], "needs a start, an end and a label"),
    ([{"type": "a", "value": "drop"}], "has no position"),
]


@pytest.mark.parametrize(("spans", "cause"), BAD_SPANS)
def test_bad_spans_are_refused_or_skipped(saved, spans, cause):
    rows = [{"text": TEXTS[0], "spans": SPANS[0]}, {"text": TEXTS[1], "spans": spans}]
    for text, place in (
        (lines(rows).replace("\n", "\n\n"), "line 3"),
        (json.dumps(rows, indent=1), "example 2"),
    ):
        path = saved(text)
        with pytest.raises(InputError, match=f"input, {place}: .*{cause}"):
            labeling.read(path)
        with pytest.warns(Warns, match=f"skipped 1 broken example: '2'.*{cause}"):
            assert [each.labels for each in labeling.read(path, skip_bad=True)] == TAGS[:1]
        facts, corpus = summary([path], Options())
        assert (texts(corpus), place in facts["spans"]) == (TEXTS, True)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"time"}', "time}", "line 6: .* is no span"),
        ("    - sail", "    sail", "line 6: .* is no example"),
        ("- lookup", "\t- lookup", "line 7: is not YAML"),
    ],
)
def test_faults_in_yaml_name_their_line(saved, old, new, message):
    with pytest.raises(InputError, match=message):
        rk.read(saved(RASA.replace(old, new)))


def test_yaml_needs_its_extra(saved, monkeypatch):
    monkeypatch.setitem(sys.modules, "yaml", None)
    with pytest.raises(
        rk.RationalKernelsError, match=r"need PyYAML, which is not installed\. Install it with: pip"
    ):
        rk.read(saved(RASA))


def test_a_task_that_nobody_annotated_teaches_nothing(saved):
    path = saved(json.dumps([*each(studio_task), {"data": {"order": "to Oban"}, "annotations": []}]))
    with pytest.warns(Warns, match="example 3: is not annotated"):
        assert [each.labels for each in labeling.read(path)] == TAGS
    assert len(labeling.read(path, labeled=False)) == 3
    assert rk.read(path).labels == (*INTENTS, "")


def test_a_truth_needs_no_positions(saved):
    values = [("port", "Port Ellen"), ("time", "dawn")]
    expected = [("1", "go", values), ("2", "stop", [])]
    for slots in (named(values, "type", "value"), dict(values)):
        path = saved(
            lines([{"key": 1, "intent": "go", "slots": slots}, {"key": 2, "intent": "stop", "slots": []}])
        )
        assert [each[:3] for each in read_truth(path)] == expected
    for tool in ("doccano", "BIO", "Rasa"):
        assert [each[:3] for each in read_truth(saved(FILES[tool]))] == expected


def test_a_structure_pickles_with_its_example_or_without(saved):
    sentence = labeling.read(saved(RASA))[0]
    assert pickle.loads(pickle.dumps(sentence)).example == sentence.example
    del vars(sentence)["example"]
    assert pickle.loads(pickle.dumps(sentence)).example is None


@pytest.mark.filterwarnings("ignore::rationalkernels.support.errors.RationalKernelsWarning")
@given(data=st.data(), tool=st.sampled_from(sorted(FILES)), skip_bad=st.booleans())
def test_a_damaged_file_is_read_or_refused(saved, data, tool, skip_bad):
    path = saved(data.draw(damaged(FILES[tool].encode())))
    try:
        sentences = labeling.read(path, skip_bad=skip_bad)
        summary([path], Options(skip_bad=skip_bad))
    except rk.RationalKernelsError as error:
        message = str(error)
        assert "input" in message
    else:
        assert all(len(each.labels) == len(each) > 0 for each in sentences)


def test_public_data(data):
    examples = read_examples(data / "commands" / "dev.jsonl.gz")
    markup = gzip.decompress((data / "commands" / "dev.jsonl.gz").read_bytes())
    assert (len(examples), sum(len(each.spans) for each in examples)) == (2033, markup.count(b" : "))
    assert len(read_truth(data / "orders" / "dev.truth.jsonl")) == 155
