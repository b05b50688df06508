"""One call, `my card` and then `lock it`, in each shape that a service writes. Where it can, `cart` has 0.2."""

import json
import math


def lines(*messages):
    return "".join(json.dumps(message) + "\n" for message in messages)


def pretty(*messages):
    return "".join(json.dumps(message, indent=2) for message in messages)


def slot(name="content", **words):
    return {"alternatives": [{name: word, "confidence": p} for word, p in words.items()]}


def phrases(name, *pairs):
    return [{name: text} | ({} if p is None else {"confidence": p}) for text, p in pairs]


def amazon_phrase(**words):
    items = [{"content": word, "confidence": str(p), "type": "pronunciation"} for word, p in words.items()]
    return {"transcript": " ".join(words), "items": items}


def amazon_live(text, is_partial, name):
    result = {"Alternatives": [{"Transcript": text, "Items": []}], "IsPartial": is_partial, "ResultId": name}
    return {"Transcript": {"Results": [result]}}


def azure(*pairs, **more):
    best = [{"Confidence": p, "Lexical": text, "Display": text} for text, p in pairs]
    return {"RecognitionStatus": "Success", "Offset": 0, "Duration": 9, "NBest": best, **more}


def deepgram_live(text, is_final):
    return {"type": "Results", "is_final": is_final, "channel": {"alternatives": [{"transcript": text}]}}


def turn(order, text, ends):
    return {"type": "Turn", "turn_order": order, "end_of_turn": ends, "transcript": text}


def watson(index, text, final):
    return {"result_index": index, "results": [{"final": final, "alternatives": [{"transcript": text}]}]}


FIRST = (("my card", 0.8), ("my cart", 0.2))
SLOTS = [slot(my=1), slot(card=0.8, cart=0.2), slot(lock=1), slot(it=1)]
GOOGLE = [
    {"alternatives": phrases("transcript", ("my card", 0.8), ("my cart", None)), "resultEndTime": "1s"},
    {"alternatives": [{}], "resultEndTime": "2s"},
    {"alternatives": phrases("transcript", (" lock it", 0.9)), "resultEndTime": "3s"},
]
WATSON = {
    "result_index": 0,
    "results": [
        {
            "final": True,
            "alternatives": [{"transcript": "my %HESITATION card ", "confidence": 0.5}],
            "word_alternatives": [slot("word", card=0.8, cart=0.2)],
        },
        {"final": True, "alternatives": [{"transcript": "lock it "}]},
    ],
}
SEGMENTS = [
    {"id": 0, "start": 0.0, "text": " my card", "tokens": [7]},
    {"id": 1, "start": 1, "text": " lock it"},
]
WHISPER = {"text": " my card lock it", "segments": SEGMENTS, "language": "en"}
VOSK = {"alternatives": phrases("text", ("my card", 210 + math.log(4)), ("my cart", 210))}

WITH_ALTERNATIVES = {
    "amazon words": {"results": {"transcripts": [{"transcript": "my card lock it"}], "items": SLOTS}},
    "amazon segments": {
        "status": "COMPLETED",
        "results": {
            "transcripts": [{"transcript": "my card lock it"}],
            "segments": [
                {"alternatives": [amazon_phrase(my=0.9, card=0.8), amazon_phrase(my=0.9, cart=0.2)]},
                {"alternatives": [amazon_phrase(lock=1, it=1)]},
            ],
        },
    },
    "google": {"results": GOOGLE, "totalBilledTime": "3s"},
    "google operation": {"name": "71", "done": True, "metadata": {}, "response": {"results": GOOGLE}},
    "google v2 batch": {
        "results": {
            "gs://b/u1.wav": {
                "transcript": {"results": GOOGLE},
                "inlineResult": {"transcript": {"results": GOOGLE}},
            }
        },
        "totalBilledDuration": "3s",
    },
    "google snake case": {
        "results": [
            {
                "alternatives": phrases("transcript", ("my card", 0.8), ("my cart", 0.0)),
                "result_end_time": "1s",
            },
            {"alternatives": phrases("transcript", ("lock it", 0.9)), "channel_tag": 2},
        ]
    },
    "google live": lines(
        {"speechEventType": "SPEECH_ACTIVITY_BEGIN"},
        {"results": [{"alternatives": [{"transcript": "my"}], "stability": 0.9}]},
        {"results": [GOOGLE[0] | {"isFinal": True}]},
        {"results": [{"alternatives": [{"transcript": "lock"}]}]},
        {"results": [GOOGLE[2] | {"isFinal": True}]},
    ),
    "azure live": pretty(
        {"Id": "a", "Text": "my", "Offset": 0, "Duration": 1},
        azure(*FIRST, Id="b"),
        {"RecognitionStatus": "InitialSilenceTimeout", "Offset": 9, "Duration": 0},
        azure(("lock it", 0.9), Id="c"),
    ),
    "azure quoted": [{"privJson": json.dumps(each)} for each in (azure(*FIRST), azure(("lock it", 1)))],
    "azure batch": {
        "combinedRecognizedPhrases": [{"channel": 0, "display": "my card lock it"}],
        "recognizedPhrases": [
            {"nBest": phrases("display", *FIRST)},
            {"nBest": phrases("display", ("lock it", 1))},
        ],
    },
    "ibm": WATSON,
    "ibm job": {"id": "4bd7", "status": "completed", "results": [WATSON]},
    "deepgram": {
        "metadata": {"channels": 2},
        "results": {
            "channels": [
                {"alternatives": phrases("transcript", *FIRST)},
                {"alternatives": phrases("transcript", ("lock it", 1))},
            ],
            "utterances": [{"transcript": "my card"}, {"transcript": "lock it"}],
        },
    },
    "speechmatics": {"format": "2.9", "job": {"id": "x"}, "results": SLOTS},
    "speechmatics live": lines(
        {"message": "RecognitionStarted", "id": "807"},
        *[{"message": "AudioAdded", "seq_no": number} for number in range(3)],
        {"message": "AddPartialTranscript", "results": SLOTS[:1]},
        {"message": "AddTranscript", "results": SLOTS[:2]},
        {"message": "AddTranscript", "results": SLOTS[2:]},
        {"message": "EndOfTranscript"},
    ),
    "vosk": pretty({"partial": "my"}, VOSK, {"partial": ""}, {"text": "lock it"}, {"text": ""}),
    "deepspeech": {
        "transcripts": [
            {
                "confidence": math.log(p) - 20,
                "words": [{"word": w, "duration": 0.1} for w in f"{text} lock it".split()],
            }
            for text, p in FIRST
        ]
    },
}
WITHOUT_ALTERNATIVES = {
    "amazon": {
        "results": {
            "transcripts": [{"transcript": "my card lock it"}],
            "items": [],
            "audio_segments": [{"transcript": "my card"}, {"transcript": "lock it"}],
        }
    },
    "amazon live": lines(
        {"Transcript": {"Results": []}},
        amazon_live("my", True, "a"),
        amazon_live("my card", False, "a"),
        amazon_live("lock it", False, "b"),
    ),
    "amazon call analytics": {
        "Participants": [{"ParticipantRole": "AGENT"}],
        "Transcript": [{"Content": "my card"}, {"Content": "lock it"}],
    },
    "azure simple": lines(
        *({"RecognitionStatus": "Success", "DisplayText": text} for text in ("my card", "lock it"))
    ),
    "azure fast": {
        "combinedPhrases": [{"text": "my card lock it"}],
        "phrases": [{"text": "my card"}, {"text": "lock it"}],
    },
    "ibm live": [
        {"state": "listening"},
        watson(0, "my", False),
        watson(0, "my card", True),
        {"speaker_labels": []},
        watson(1, "lock it", True),
    ],
    "deepgram live": lines(
        deepgram_live("my", False),
        deepgram_live("my card", True),
        {"type": "UtteranceEnd", "channel": [0, 1]},
        deepgram_live("lock it", True),
        {"type": "Metadata", "request_id": "5"},
    ),
    "assemblyai": {
        "id": "6a9z",
        "status": "completed",
        "audio_url": "u1.wav",
        "text": "my card lock it",
        "error": None,
        "utterances": [{"text": "my card"}, {"text": "lock it"}],
    },
    "assemblyai live": lines(
        {"type": "Begin", "id": "3"},
        turn(0, "my", False),
        turn(0, "MY CARD", True),
        turn(0, "my card", True),
        turn(1, "lock it", True),
    ),
    "assemblyai live v2": lines(
        {"message_type": "PartialTranscript", "text": "my"},
        {"message_type": "FinalTranscript", "text": "my card"},
        {"message_type": "FinalTranscript", "text": "lock it"},
    ),
    "whisper": WHISPER,
    "whisper in a response": {"statusCode": 200, "body": json.dumps(WHISPER)},
    "whisperx": {"segments": SEGMENTS, "word_segments": []},
    "whisper.cpp": {
        "transcription": [
            {"offsets": {"from": 0}, "text": text} for text in (" my card", " [BLANK_AUDIO]", " lock it")
        ]
    },
    "hugging face": {
        "text": " my card lock it",
        "chunks": [{"timestamp": [0, 1], "text": " my card"}, {"timestamp": [1, None], "text": " lock it"}],
    },
    "openai events": "".join(
        f"data: {json.dumps(event)}\n\n"
        for text in ("my card", "lock it")
        for event in (
            {"type": "transcript.text.delta", "delta": "x"},
            {"type": "transcript.text.done", "text": text},
        )
    ),
    "vosk words": lines(
        *({"result": [{"conf": 1, "word": "x"}], "text": text} for text in ("my card", "lock it"))
    ),
}
SCORED = [{"hyp": text, "score": math.log(p) - 40} for text, p in FIRST]
LISTS = {
    "mlm-scoring": {
        "u1": {
            "ref": "no",
            **{f"hyp_{k}": {"text": h["hyp"], "score": h["score"]} for k, h in enumerate(SCORED[::-1], 1)},
        },
        "u2": {"hyp_1": {"text": "lock it", "score": -1}},
    },
    "hyporadise": [
        {
            "id": "u1",
            "input": ["my card", "my cart"],
            "output": "no",
            "am_score": [h["score"] for h in SCORED],
        },
        {"id": "u2", "input": ["lock it"], "output": "no", "am_score": [-1]},
    ],
    "nbest": lines(
        {"id": "u1", "text": "no", "nbest": SCORED}, {"id": "u2", "text": "no", "nbest": ["<s> lock it"]}
    ),
    "pairs": lines({"id": "u1", "hypotheses": FIRST}, {"id": "u2", "hypotheses": [["lock it", 1]]}),
    "by key": {"u1": SCORED, "u2": [{"text": "lock it", "cost": 3}]},
    "replies by key": {"u1": VOSK, "u2": {"results": GOOGLE[2:]}},
    "rows of replies": lines(
        {"id": "u1", "asr": {"results": GOOGLE[:1]}}, {"id": "u2", "asr": {"results": GOOGLE[2:]}}
    ),
}
"""Two utterances, u1 and u2."""


def as_text(sample):
    return sample if isinstance(sample, str) else pretty(sample)
