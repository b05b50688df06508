"""Recognizers' JSON."""

import gzip
import json
import logging

import pytest

import rationalkernels as rk
from rationalkernels.support.errors import InputError, LimitError, RationalKernelsWarning
from tests.formats.replies import (
    GOOGLE,
    LISTS,
    SCORED,
    WHISPER,
    WITH_ALTERNATIVES,
    WITHOUT_ALTERNATIVES,
    as_text,
    azure,
    deepgram_live,
    lines,
    pretty,
    slot,
)
from tests.formats.samples import paths

CARD = pytest.approx({"my card": 0.8, "my cart": 0.2})


@pytest.fixture
def read(saved):
    return lambda sample, name="u1.json", **options: rk.read(saved(as_text(sample), name), **options)


def texts(corpus):
    return {item.key: " ".join(item.best_path()) for item in corpus}


@pytest.mark.parametrize("name", [*WITH_ALTERNATIVES, *WITHOUT_ALTERNATIVES])
def test_each_shape_is_one_item(saved, name):
    sample = (WITH_ALTERNATIVES | WITHOUT_ALTERNATIVES)[name]
    wanted = (
        {"my card lock it": 0.8, "my cart lock it": 0.2}
        if name in WITH_ALTERNATIVES
        else {"my card lock it": 1}
    )
    for text in {as_text(sample), sample if isinstance(sample, str) else json.dumps(sample)}:
        corpus = rk.read(saved(text, "u1.json"))
        assert corpus.keys == ("u1",)
        assert paths(corpus[0]) == pytest.approx(wanted)


@pytest.mark.parametrize(
    "name", [*WITHOUT_ALTERNATIVES, "google", "amazon segments", "deepgram", "ibm", "vosk"]
)
def test_segments(read, name):
    corpus = read((WITH_ALTERNATIVES | WITHOUT_ALTERNATIVES)[name], segments=True)
    assert texts(corpus) == {"u1-1": "my card", "u1-2": "lock it"}
    assert corpus.options["segments"]


@pytest.mark.parametrize("name", LISTS)
def test_lists_of_utterances(read, name):
    corpus = read(LISTS[name], "dev.json")
    assert corpus.keys == ("u1", "u2")
    assert list(map(paths, corpus)) == [CARD, {"lock it": 1}]


def test_dialogues_give_the_recognized_turns(read):
    user = {"speaker": "U", "text": "my card", "nbest": SCORED}
    corpus = read([[user, {"speaker": "S", "text": "which one"}, user], [user]])
    assert corpus.keys == ("1-1", "1-3", "2-1")
    assert paths(corpus[1]) == CARD


def test_a_manifest_gives_what_was_recognized(read, caplog):
    caplog.set_level(logging.INFO)
    manifest = lines(
        {"audio_filepath": "a.wav", "text": "my card", "pred_text": "my cart", "label": "lost"},
        {"audio_filepath": "b.wav", "text": "lock it", "pred_text": "", "label": "block"},
    )
    corpus = read(manifest, key_column="audio_filepath")
    assert texts(corpus) == {"a.wav": "my cart", "b.wav": ""}
    assert corpus.labels == ("lost", "block")
    assert "pred_text; --text-column text" in caplog.text
    assert texts(read(manifest, text_column="text")) == {"1": "my card", "2": "lock it"}


def test_alternatives_without_scores_are_weighed_by_rank(read, caplog):
    caplog.set_level(logging.INFO)
    corpus = read([{"input": ["a b", "a c", "d"], "output": "a b"}])
    assert paths(corpus[0]) == pytest.approx({"a b": 6 / 11, "a c": 3 / 11, "d": 2 / 11})
    assert "weighed by rank" in caplog.text


def test_the_answer_is_the_best_path_whatever_its_confidence(read):
    (item,) = read(azure(("card", 0.3), ("cart", 0.4), ("cord", 0.2)))
    assert item.best_path() == ["card"]
    assert paths(item) == pytest.approx({"card": 0.4, "cart": 0.4, "cord": 0.2}, abs=1e-4)


def test_words_and_phrases_have_alternatives_at_once(read):
    result = {
        "final": True,
        "alternatives": [{"transcript": "pay 25 now", "confidence": 0.9}, {"transcript": "no"}],
        "word_alternatives": [
            slot("word", **{"<eps>": 0.75, "um": 0.25}),
            slot("word", play=0.3, pay=0.7),
            slot("word", twenty=1),
            slot("word", five=0.9, fine=0.1),
            slot("word", now=1),
        ],
    }
    assert paths(read({"results": [result]})[0]) == pytest.approx(
        {
            "pay 25 now": 0.9 * 0.75 * 0.7,
            "play 25 now": 0.9 * 0.75 * 0.3,
            "um pay 25 now": 0.9 * 0.25 * 0.7,
            "um play 25 now": 0.9 * 0.25 * 0.3,
            "no": 0.1,
        }
    )


def test_punctuation_attaches_to_each_alternative_and_across_messages(read):
    stop = slot(**{".": 1}) | {"attaches_to": "previous", "is_eos": True}
    opening = slot(**{"¿": 1}) | {"attaches_to": "next"}
    messages = ([slot(my=1), slot(card=0.8, cart=0.2)], [stop, opening, slot(ya=1)])
    stream = lines(*({"message": "AddTranscript", "results": each} for each in messages))
    assert list(map(paths, read(stream, segments=True))) == [
        pytest.approx({"my card.": 0.8, "my cart.": 0.2}),
        {"¿ya": 1},
    ]


def test_fillers_can_be_kept(read):
    assert texts(read(WITH_ALTERNATIVES["ibm"], fillers="keep")) == {"u1": "my %HESITATION card lock it"}


def test_a_last_interim_result_is_left_out_with_a_warning(read):
    with pytest.warns(RationalKernelsWarning, match="ends with an interim result"):
        corpus = read(lines(deepgram_live("my card", True), deepgram_live("lock", False)))
    assert texts(corpus) == {"u1": "my card"}


@pytest.mark.parametrize(
    "reply",
    [
        {},
        {"totalBilledTime": "15s", "requestId": "1"},
        {"results": [], "result_index": 0},
        {"results": {"transcripts": [{"transcript": ""}], "items": []}},
        {"RecognitionStatus": "NoMatch", "Offset": 0},
        {"combinedRecognizedPhrases": [], "recognizedPhrases": []},
        {"format": "2.9", "job": {"id": "x"}, "results": []},
        {"text": "", "segments": []},
        {"text": ""},
        {"transcripts": [{"confidence": -1, "words": []}]},
    ],
    ids=str,
)
def test_silence_is_an_empty_item(read, reply):
    for text in (pretty(reply), json.dumps(reply)):
        assert [(item.key, paths(item)) for item in read(text)] == [("u1", {"": 1})]


@pytest.mark.parametrize(
    ("reply", "reason"),
    [
        ({"TranscriptionJob": {"TranscriptionJobStatus": "FAILED", "FailureReason": "Bad rate"}}, "Bad rate"),
        ({"TranscriptionJob": {"Transcript": {"TranscriptFileUri": "s3://b/u1"}}}, "only the address"),
        ({"error": {"code": 400, "message": "Bad rate"}}, "Bad rate"),
        ({"name": "71", "metadata": {"progressPercent": 40}}, "not done"),
        ({"RecognitionStatus": "Error"}, "status is Error"),
        ({"code": 400, "error": "Bad rate"}, "Bad rate"),
        ({"err_code": "Bad Request", "err_msg": "Bad rate"}, "Bad rate"),
        ({"job": {"id": "x", "status": "rejected"}}, "status is rejected"),
        ({"audio_url": "x", "status": "error", "text": None, "error": "Bad rate"}, "Bad rate"),
        ({"audio_url": "x", "status": "queued", "text": None, "language_code": "en"}, "status is queued"),
    ],
)
def test_a_job_without_a_result_is_refused(read, reply, reason):
    for text in (pretty(reply), json.dumps(reply)):
        with pytest.raises(InputError, match=rf"u1\.json: is the reply to a job.*{reason}"):
            read(text)


def test_bad_utterances_can_be_skipped(read):
    rows = lines(
        {"id": "a", "asr": {"results": GOOGLE[:1]}},
        {"id": "b", "asr": {"error": {"message": "Bad rate"}}},
        {"id": "c", "asr": None},
        {"id": "d", "nbest": [{"text": "x", "score": "high"}]},
    )
    with pytest.raises(InputError, match=r"item 'b'.*Bad rate"):
        read(rows)
    with pytest.warns(RationalKernelsWarning, match="skipped 4 broken items: 'line 5', 'b', 'c', 'd'"):
        assert texts(read(rows + '{"id": \n', skip_bad=True)) == {"a": "my card"}


UNKNOWN = {
    "id": "u9",
    "turns": [
        {"who": "ann", "said": "my card", "options": [{"t": "my card", "p": 0.8}, {"t": "my cart", "p": 0.2}]}
    ],
}


@pytest.mark.parametrize("unknown", [UNKNOWN, {"results": [], "turns": UNKNOWN["turns"]}])
def test_unknown_json_is_named(read, unknown):
    for text in (pretty(unknown), json.dumps(unknown)):
        with pytest.raises(InputError, match=r"is JSON, but not of a .* known: .*'turns'.*--json-path"):
            read(text)


def test_a_path_reads_unknown_json(read):
    assert texts(read(UNKNOWN, json_path="turns[].said")) == {"u9": "my card"}
    for path in ("turns[].options[*].[t, p]", "turns[0].options[].{text: t, score: p}"):
        assert paths(read(UNKNOWN, json_path=path)[0]) == CARD
    corpus = read(UNKNOWN, json_path="turns[].{key: who, label: 'lost', text: said}")
    assert (texts(corpus), corpus.labels) == ({"ann": "my card"}, ("lost",))


@pytest.mark.parametrize(
    ("path", "problem"),
    [
        ("turns[", "fails"),
        ("join(id)", "fails"),
        ("nothing", "finds nothing"),
        ("turns", "expected a text"),
    ],
)
def test_a_wrong_path_is_refused(read, path, problem):
    with pytest.raises(InputError, match=problem):
        read(UNKNOWN, json_path=path)


@pytest.mark.parametrize(
    "more",
    [
        {"segments": WHISPER["segments"]},
        {"asr": {"results": GOOGLE}},
        {"results": []},
        {"status": "error"},
        {"hypotheses": ["x"]},
    ],
    ids=lambda more: next(iter(more)),
)
def test_tables_stay_tables(read, more):
    rows = [{"id": "a", "text": "[x] my card", **more}, {"id": "b", "text": "lock it"}]
    for text in (lines(*rows), pretty(rows)):
        assert texts(read(text)) == {"a": "[x] my card", "b": "lock it"}


def test_nesting_has_a_limit(read):
    for levels in (60, 100_000):
        with pytest.raises(LimitError, match="nesting"):
            read('{\n"a": ' + "[" * levels + "]" * levels + "}")
    with pytest.raises(LimitError, match="nesting"):
        read({"results": GOOGLE}, limits={"nesting": 4})


def test_every_cut_of_a_reply_is_refused(read):
    text = pretty({"results": GOOGLE})
    for size in range(5, len(text), 7):
        with pytest.raises(InputError, match=r"cut short|is not JSON"):
            read(text[:size])


@pytest.mark.parametrize(
    ("name", "answer"),
    [
        ("amazon", lambda reply: [reply["results"]["transcripts"][0]["transcript"]]),
        ("azure", lambda reply: [phrase["NBest"][0]["Lexical"] for phrase in reply]),
        ("deepgram", lambda reply: [each["transcript"] for each in reply["results"]["utterances"]]),
        ("google", lambda reply: [each["alternatives"][0]["transcript"] for each in reply["results"]]),
        ("watson", lambda reply: [each["alternatives"][0]["transcript"] for each in reply["results"]]),
        ("whisper", lambda reply: [each["text"] for each in reply["segments"]]),
        (
            "nbest",
            lambda reply: [turn["text"] for turns in reply for turn in turns if turn["speaker"] == "U"],
        ),
    ],
)
def test_the_best_paths_of_real_files_are_their_answers(data, name, answer):
    (path,) = (data / "formats" / f"json-{name}").glob("*.json*")
    content = path.read_bytes()
    reply = json.loads(gzip.decompress(content) if path.suffix == ".gz" else content)
    words = " ".join(answer(reply)).replace("%HESITATION", "").split()
    for segments in (False, True):
        corpus = rk.read(path, segments=segments)
        assert [word for item in corpus for word in item.best_path()] == words
    assert len(corpus) == {"amazon": 26}.get(name, len(answer(reply)))
