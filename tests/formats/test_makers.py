"""The readers against what their formats' makers write: optional fields, streams, silence and references."""

import json
import logging
import math

import numpy as np
import pytest

import rationalkernels as rk
from rationalkernels.formats.transcripts.replies import is_reply
from rationalkernels.support.errors import InputError, RationalKernelsWarning
from tests.formats.replies import (
    GOOGLE,
    WHISPER,
    WITH_ALTERNATIVES,
    amazon_live,
    as_text,
    lines,
    pretty,
)
from tests.formats.samples import paths
from tests.formats.test_ctc import npy, npz
from tests.formats.test_transcripts import alto, cues

BILL = pytest.approx({"pay bill": 0.75, "pay bell": 0.25})
BEAM = [["pay bill", math.log(3) - 7], ["pay bell", -7]]
SCORED = [{"text": text, "score": score} for text, score in BEAM]
LOCK = {"results": GOOGLE[2:]}


@pytest.fixture
def read(saved):
    return lambda sample, name="u1.json", **options: rk.read(saved(as_text(sample), name), **options)


def texts(corpus):
    return {item.key: " ".join(item.best_path()) for item in corpus}


@pytest.mark.parametrize(
    "fields",
    [
        {"hypotheses": SCORED},
        {"hypotheses": SCORED, "score": 0.5},
        {"asr_hyps": SCORED},
        {"asr_n_best": BEAM},
        {"alternatives": SCORED},
        {"pred_text": "pay bill", "beams": BEAM},
    ],
    ids=" ".join,
)
def test_hypotheses_beside_a_text_are_the_items(read, caplog, fields):
    caplog.set_level(logging.INFO)
    rows = [{"id": key, "text": "the truth", "intent": "pay", **fields} for key in "ab"]
    for text in (lines(*rows), pretty(rows)):
        corpus = read(text)
        assert (corpus.keys, corpus.labels, list(map(paths, corpus))) == (
            ("a", "b"),
            ("pay",) * 2,
            [BILL] * 2,
        )
    assert "--text-column text" in caplog.text


def test_a_manifest_with_the_output_of_several_models(read, caplog):
    caplog.set_level(logging.INFO)
    rows = lines(*[{"text": "the truth", "pred_text_ctc": "pay bill", "pred_text_rnnt": "pay bell"}] * 2)
    assert texts(read(rows)) == {"1": "pay bill", "2": "pay bill"}
    assert "its pred_text_ctc" in caplog.text
    assert "pred_text_rnnt" in caplog.text


def test_a_manifest_without_references_names_none(read, caplog):
    caplog.set_level(logging.INFO)
    assert texts(read(lines(*[{"pred_text": "pay"}] * 2))) == {"1": "pay", "2": "pay"}
    assert not caplog.text


@pytest.mark.parametrize(
    ("name", "cell", "wanted"),
    [
        ("asr_text", "lock it", "lock it"),
        ("google", LOCK, "lock it"),
        ("whisper", WHISPER, "my card lock it"),
        ("hypothesis", ["lock", "it"], "lock it"),
    ],
)
def test_output_beside_a_reference_gets_a_notice(read, caplog, name, cell, wanted):
    caplog.set_level(logging.INFO)
    rows = [{"id": key, "text": "the truth", name: cell} for key in "ab"]
    files = {"u1.jsonl": lines(*rows), "u1.json": pretty(rows)}
    if isinstance(cell, str):
        files["u1.csv"] = f"id,text,{name}\na,the truth,{cell}\nb,the truth,{cell}\n"
    for file, content in files.items():
        caplog.clear()
        assert texts(read(content, file)) == {"a": "the truth", "b": "the truth"}
        assert f"--text-column {name}" in caplog.text
        assert texts(read(content, file, text_column=name)) == {"a": wanted, "b": wanted}


def test_a_column_that_a_reply_lacks(read):
    with pytest.warns(RationalKernelsWarning, match="no rows with a column 'said'"):
        assert texts(read(LOCK, text_column="said")) == {"u1": "lock it"}


def test_azures_alternatives_have_one_spelling(read):
    best = [
        {"Confidence": 0.75, "Lexical": "pay two bills", "Display": "Pay 2 bills."},
        {"Confidence": 0.25, "Lexical": "pay two bells", "Display": "pay two bells"},
    ]
    alone = {"RecognitionStatus": "Success", "NBest": [{"Lexical": "now", "Display": "Now."}]}
    (item,) = read(lines({"RecognitionStatus": "Success", "NBest": best}, alone))
    assert paths(item) == pytest.approx({"pay two bills now": 0.75, "pay two bells now": 0.25})
    assert texts(read(alone)) == {"u1": "Now."}


def openai(kind, turn, **fields):
    return {"type": f"conversation.item.input_audio_transcription.{kind}", "item_id": turn, **fields}


def utterance(turn, text, is_partial):
    return {"UtteranceEvent": {"UtteranceId": turn, "IsPartial": is_partial, "Transcript": text}}


def sherpa(segment, text, is_final):
    return {"text": text, "tokens": text.split(), "segment": segment, "is_final": is_final}


TRANSLATION = {"Offset": 5, "Duration": 9, "Translation": {"Translations": [{"Text": "paie"}]}}
STREAMS = {
    "openai": [
        {"type": "input_audio_buffer.committed", "item_id": "t1"},
        openai("delta", "t1", delta="pay"),
        openai("completed", "t1", transcript="pay bill"),
        openai("completed", "t2", transcript="now"),
    ],
    "amazon analytics": [
        utterance("t1", "pay", True),
        utterance("t1", "pay bill", False),
        {"CategoryEvent": {}},
        utterance("t2", "now", False),
    ],
    "amazon after silence": [
        *[{"Transcript": {"Results": []}}] * 60,
        amazon_live("pay bill", False, "a"),
        amazon_live("now", False, "b"),
    ],
    "azure translation": [
        {"Text": "pay", **TRANSLATION},
        *({"RecognitionStatus": "Success", "Text": text, **TRANSLATION} for text in ("pay bill", "now")),
    ],
    "sherpa": [
        sherpa(0, "pay", False),
        sherpa(0, "pay bill", True),
        sherpa(1, "no", False),
        sherpa(1, "now", True),
    ],
    "two sessions of sherpa": [sherpa(0, "pay bill", True), sherpa(0, "now", True)],
    "is_partial": [
        {"text": text, "isPartial": text == "pay", "start": 0} for text in ("pay", "pay bill", "now")
    ],
    "is_final": [{"transcript": text, "is_final": text != "pay"} for text in ("pay", "pay bill", "now")],
}


@pytest.mark.parametrize("name", STREAMS)
def test_a_stream_is_one_item_of_final_results(read, name):
    for text in (lines(*STREAMS[name]), pretty(STREAMS[name]), pretty(*STREAMS[name])):
        assert texts(read(text, "u1.jsonl")) == {"u1": "pay bill now"}


def test_a_stream_that_marks_nothing_as_final(read):
    stream = lines(*({"text": text, "segment": k} for k, text in [(0, "pay"), (0, "pay bill"), (1, "now")]))
    with pytest.warns(RationalKernelsWarning, match="last of each segment"):
        assert texts(read(stream)) == {"u1": "pay bill now"}
    assert texts(read(sherpa(0, "pay bill", False))) == {"u1": "pay bill"}
    assert len(read(lines({"text": "pay", "segment": 0}, {"text": "now", "segment": 1}))) == 2


def test_an_interim_result_with_a_key_of_its_own_is_no_item(read):
    stream = lines(
        {"id": 1, "text": "pay", "is_final": False}, {"id": 2, "text": "pay bill", "is_final": True}
    )
    with pytest.warns(RationalKernelsWarning, match="interim"):
        assert texts(read(stream)) == {"2": "pay bill"}


def test_a_turn_is_a_key_if_asked(read):
    assert texts(read(lines(*STREAMS["openai"]), key_column="item_id")) == {"t1": "pay bill", "t2": "now"}


SILENT = [
    {},
    {"text": ""},
    {"results": []},
    {"Transcript": {"Results": []}},
    {"results": [], "totalBilledTime": {"seconds": "4"}, "speechAdaptationInfo": None, "newField": None},
    {"done": True, "response": {"@type": "type.googleapis.com/LongRunningRecognizeResponse"}},
]


@pytest.mark.parametrize("silent", SILENT, ids=str)
def test_silence_is_an_empty_item_wherever_it_stands(read, silent):
    wanted = {"1": "", "2": "lock it", "3": "lock it"}
    replies = dict(zip(wanted, [silent, LOCK, LOCK], strict=True))
    in_rows = [{"id": key, "job": {"asr": reply}} for key, reply in replies.items()]
    for text in (pretty(replies), pretty(list(replies.values())), lines(*replies.values()), lines(*in_rows)):
        assert texts(read(text)) == wanted
    assert texts(read({"a": silent, "b": LOCK})) == {"a": "", "b": "lock it"}
    assert texts(read(silent)) == {"u1": ""}


def test_other_silences(read):
    assert texts(read(lines(*[{"Transcript": {"Results": []}}] * 3))) == {"u1": ""}
    assert texts(read(lines({}, {}))) == {"1": "", "2": ""}
    assert texts(read({"a": [], "b": SCORED})) == {"a": "", "b": "pay bill"}
    assert texts(read(lines({"id": "a", "results": []}, {"id": "b", **LOCK}))) == {"a": "", "b": "lock it"}
    rows = lines({"text": "x", "hypotheses": []}, {"text": "x", "hypotheses": SCORED})
    assert texts(read(rows)) == {"1": "", "2": "pay bill"}


def test_an_empty_field_of_a_wrapper_is_no_item(read):
    assert texts(read({"metadata": {}, "response": LOCK})) == {"u1": "lock it"}
    assert texts(read({"status": "ok", "anything": {}, "response": LOCK})) == {"u1": "lock it"}


@pytest.mark.parametrize(
    "reply",
    [
        {"text": "pay bill", "logprobs": None, "usage": None},
        {"text": "pay bill", "languages": [{"code": "fr"}]},
        {
            "text": "pay bill",
            "lang": "",
            "tokens": [" pay", " bi", "ll"],
            "timestamps": [0, 1, 2],
            "words": [],
        },
        {"text": "pay bill", "duration": 2, "segments": None, "words": [{"text": "Pay"}]},
        {"text": " pay\n bill\n", "segments": [{"id": 0, "text": " pay"}, {"id": 1, "text": " bill"}]},
        {"transcript": "pay bill", "confidence": 0.5},
        {"schemaVersion": "2.0", "monologues": [{"terms": [{"text": "pay"}]}], "text": ["pay", "bill"]},
    ],
    ids=" ".join,
)
def test_a_text_with_metadata_is_a_transcript(read, reply):
    assert is_reply(reply)
    for text in (pretty(reply), json.dumps(reply)):
        assert texts(read(text)) == {"u1": "pay bill"}


def test_a_text_above_other_texts_is_no_transcript(read):
    value = {"text": "a title", "turns": [{"text": "pay bill"}]}
    assert not is_reply(value)
    with pytest.raises(InputError, match="--json-path"):
        read(value)


def test_parsed_values_that_are_replies():
    assert all(map(is_reply, [{}, WHISPER, WITH_ALTERNATIVES["ibm job"], STREAMS["sherpa"]]))
    assert not any(map(is_reply, ["pay", ["pay"], [], BEAM, SCORED, {"pay": 0.5}, {1: 0.5}]))


def test_deepspeechs_native_client(read):
    first, second = (
        {"metadata": {"confidence": score}, "words": [{"word": w, "duration": 1} for w in text.split()]}
        for text, score in BEAM
    )
    assert paths(read(first | {"alternatives": [second]})[0]) == BILL
    assert paths(read(first)[0]) == {"pay bill": 1}


def whisper_cpp(*segments):
    return {"systeminfo": "AVX", "transcription": [{"offsets": {"from": 0}, **each} for each in segments]}


def test_fillers_of_several_words(read):
    reply = whisper_cpp({"text": " [door slams]"}, {"text": " pay [ Pause ] bill"})
    assert texts(read(reply)) == {"u1": "pay bill"}
    assert texts(read(reply, fillers="keep")) == {"u1": "[door slams] pay [ Pause ] bill"}
    assert texts(read(cues("[door slams]", "pay [a b] bill"), "u1.vtt", fillers="drop")) == {"2": "pay bill"}


@pytest.mark.parametrize("options", [{}, {"encoding": "utf-8"}, {"format": "json"}], ids=str)
def test_partial_characters_in_tokens(saved, options):
    reply = whisper_cpp({"text": "付款", "tokens": [{"text": "[_BEG_]"}, {"text": "<1>"}, {"text": "<2>"}]})
    data = json.dumps(reply, ensure_ascii=False).encode()
    data = data.replace(b"<1>", "付款".encode()[:4]).replace(b"<2>", "付款".encode()[4:])
    assert texts(rk.read(saved(data), **options)) == {"input": "付款"}


@pytest.mark.parametrize(
    ("value", "path"),
    [
        (
            {"name": "x", "rows": [{"s": "pay bill", "y": "a"}, {"s": "no", "y": 2}]},
            "rows[].{text: s, label: y}",
        ),
        ({"dev": [["pay bill", "a"], ["no", 2]]}, "dev[*].{text: [0], label: [1]}"),
        ({"rows": [{"text": "pay bill", "intent": ["a"]}, {"text": "no", "intent": 2}]}, "rows"),
    ],
)
def test_a_path_to_labeled_rows(read, value, path):
    corpus = read(value, json_path=path)
    assert (texts(corpus), corpus.labels) == ({"1": "pay bill", "2": "no"}, ("a", "2"))


def spoken(*columns, width):
    return np.eye(width)[list(columns)]


def spelled(corpus):
    return ["".join(item.best_path()) for item in corpus]


def test_an_unlisted_blank_is_found_in_the_first_column(saved):
    frames = spoken(0, 2, 0, 0, 3, 1, 0, 0, 0, width=4)
    with pytest.warns(RationalKernelsWarning, match="Column 0 is taken"):
        corpus = rk.read(saved(npy(frames[None])), symbols=list("ton"))
    assert (spelled(corpus), corpus.options["blank"]) == (["ont"], 0)
    assert spelled(rk.corpus([np.roll(frames, -1, axis=1)], symbols=list("ton"))) == ["ont"]


@pytest.mark.parametrize("table", ["t\no\nn\n", "t\no\nn\n|\n#\n \n"])
def test_an_unlisted_space_is_last(saved, table):
    width = table.count("\n") + 2
    frames = spoken(3, 2, width - 1, 0, 1, width=width)
    assert spelled(rk.corpus([frames], symbols=saved(table), blank=0)) == ["no t"]


@pytest.mark.parametrize("blank", ["<ctc>", "-", "_"])
def test_other_names_of_the_blank(blank):
    assert spelled(rk.corpus([spoken(2, 1, 0, 1, width=3)], symbols=[blank, "o", "t"])) == ["too"]


def test_a_batch_with_its_frames_first(saved):
    batch = np.array([spoken(0, 2, 0, 1, 0, 1, 0, width=3), spoken(0, 1, 0, 2, 0, 0, 0, width=3)])
    symbols = ["<blk>", "o", "t"]
    assert spelled(rk.read(saved(npy(batch)), symbols=symbols)) == ["too", "ot"]
    with pytest.warns(RationalKernelsWarning, match=r"7 items of 2 frames.*\(frames, items, tokens\)"):
        rk.read(saved(npy(batch.swapaxes(0, 1))), symbols=symbols)
    with_lengths = npz(logits=batch.swapaxes(0, 1), lengths=[7, 2])
    assert spelled(rk.read(saved(with_lengths), symbols=symbols)) == ["too", "o"]
    assert len(rk.read(saved(npy(np.tile(batch, (20, 1, 1)))), symbols=symbols)) == 40


@pytest.mark.parametrize(
    "text",
    [
        "0 1 1 -0\n1 2 2 {a}\n1 2 3 {b}\n2 -0\n",
        "0 1 9 1 0\n1 2 9 2 0\n1 3 9 3 0\n2 {a}\n3 {b}",
        "0 1 9 [ 1 2 ] {a}\n0 1 9 [ 1 3 ] {b}\n1 2\n",
    ],
)
def test_k2_in_the_form_of_openfst(saved, text):
    path = saved(text.format(a=0.5, b=0.5 + math.log(3)))
    assert paths(rk.read(path, format="k2", symbols=["<eps>", "pay", "bill", "bell"])[0]) == BILL


def strings(*words):
    return "".join(f'<String ID="{word}" CONTENT="{word}"/>' for word in words)


@pytest.mark.parametrize("order", [["b2", "b1"], ["l2", "gone", "l1", "l2"], ["pay", "bill", "now"], ["l2"]])
def test_altos_reading_order(saved, order):
    references = "".join(f'<ElementRef REF="{name}"/>' for name in order)
    blocks = "".join(
        f'<TextBlock ID="b{k}"><TextLine ID="l{k}">{line}</TextLine></TextBlock>'
        for k, line in enumerate([strings("now"), strings("pay", "bill")], 1)
    )
    group = f"<OrderedGroup>{references}</OrderedGroup>"
    page = f"<alto><ReadingOrder>{group}</ReadingOrder><Layout>{blocks}</Layout></alto>"
    assert texts(rk.read(saved(page))) == {"input": "pay bill now"}


@pytest.mark.parametrize(("after", "wanted"), [("ment", "payment"), ("two", "pay two")])
def test_a_first_half_without_a_marked_second(saved, after, wanted):
    half = '<String CONTENT="pay" SUBS_TYPE="HypPart1" SUBS_CONTENT="payment"/><HYP/>'
    page = alto(half, strings(after, "over") + "<HYP/>", strings("due"))
    assert texts(rk.read(saved(page))) == {"input": f"{wanted} overdue"}


def test_highlighted_captions_count_once(saved):
    line = ["<u>pay</u> the\nbill", "pay the\nbill", "pay <u>the</u>\nbill", "pay the\n<u>bill</u>"]
    captions = cues(*line, *line[::2], "<u>no</u>", "<u>no</u>", "go on", 'go <font color="red">on</font>')
    assert list(texts(rk.read(saved(captions))).values()) == [
        "pay the bill",
        "pay the bill",
        "no",
        "no",
        "go on",
    ]


def test_nested_alternations_and_optional_words(saved):
    with pytest.warns(RationalKernelsWarning, match="first alternative"):
        corpus = rk.read(saved("(um) pay { { the / a } and/or / { @ / my } } {bill /bell} (x_1)\nno (x_2)\n"))
    assert texts(corpus) == {"x_1": "um pay the and/or bill", "x_2": "no"}
    assert texts(rk.read(saved("x 1 0.5 0.1 (um)\nx 1 0.6 0.1 pay\n"))) == {"x": "um pay"}
