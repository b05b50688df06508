"""`DIALECTS`: where each recognizer's JSON has its words, as JMESPath expressions. `FAILURE` finds failed jobs.

The expressions see each field under its plain name: in lower case, without `_` and `-`. `segments.py` says what
they must give. A row describes one reply; `replies.py` finds it within a job's reply, a list or a stream.
"""

from typing import NamedTuple

from rationalkernels.formats.tables.rows import NAMES

ALWAYS = "`true`"
NO_WORDS = "`[]`"


class Dialect(NamedTuple):
    """One shape of reply."""

    title: str
    fields: str
    """A reply has a field that this regular expression matches. This spares most objects the `test`."""
    test: str
    """True of a reply."""
    whole: str
    """Gives the segments of a reply."""
    split: str | None = None
    """Gives finer segments, for the option `segments`, if the reply has them."""
    live: str | None = None
    """True of a reply that is one message of a stream. The messages of a stream make one item."""
    is_utterance: bool = False
    """Whether it is one of a list of utterances. Its scores alone then decide which alternative is best."""
    is_also_row: bool = False
    """Whether an ordinary table may have such rows. A table with a column of texts then stays a table."""
    own_ids: str = ""
    """Matches the fields in which the service names a job, a message or a turn. They are no keys in a stream."""
    is_weak: bool = False
    """Whether the shape is so common that, within another value, it counts only beside other replies."""
    drops_fillers: bool = False
    time_unit: float = 1.0
    """The seconds in one unit of its times, unless a field's name tells."""


_TEXT = "type(text) == 'string'"
_GOOGLE = "{alternatives: alternatives, final: not_null(isfinal, stability && `false`)}"

_HYPOTHESES = r"named(@, '\w*(hypotheses|hyps)|beams')[0]"
_NBEST = r"named(@, '\w*nbests?(list)?')[0]"
_IS_HYPOTHESIS = "type(@) == 'string' || not_null(text, hyp, transcript) != null || type([0]) == 'string'"
_KEY_OR_LABEL = "|".join(f"{NAMES['key']} {NAMES['label']}".split())

SILENCE = Dialect("Google", fields="", test=ALWAYS, whole=NO_WORDS, is_weak=True)
"""Google's reply to audio with no speech is `{}`."""

TRANSCRIPT = Dialect(
    "a transcript",
    fields="text|transcript|transcription",
    test="is_transcript(@, not_null(text, transcript, transcription))",
    whole="not_null(text, transcript, transcription)",
    is_also_row=True,
)
"""A text with metadata. It is the last resort, for a file that holds no reply of `DIALECTS`."""

NBEST = Dialect(
    "n-best lists",
    fields=r"\w*nbests?(list)?",
    test=f"type({_NBEST}) == 'array'",
    whole=f"{{alternatives: {_NBEST}, scores: scores || nbestscores}}",
    is_utterance=True,
    drops_fillers=True,
)

_STREAM = Dialect(
    "a stream of texts",
    fields="isfinal|ispartial|segment",
    test="""
        type(not_null(text, transcript)) == 'string'
        && type(not_null(isfinal, ispartial, segment && final)) == 'boolean'""",
    # Some of sherpa's programs mark no message as final. A later one then replaces those of its segment.
    whole="""
        {text: not_null(text, transcript), id: (!(isfinal || final) || null) && segment,
         final: isfinal || final || ispartial == `false` || (segment == null || null) && `false`}""",
    live=ALWAYS,
)

# The first that fits a reply is taken.
DIALECTS = [
    Dialect(
        "Amazon Transcribe",
        fields="results",
        test="type(results.transcripts) == 'array'",
        whole="""
            results.segments[].alternatives[*].{
                text: transcript, logprob: log_product(items[?type != 'punctuation'].confidence)}
            || {text: join(' ', results.transcripts[].transcript),
                words: results.items[?type != 'punctuation']}""",
        split="!(results.segments) && results.audiosegments[].transcript",
    ),
    Dialect(
        "Amazon Transcribe, live",
        fields="results|ispartial",
        test="(results[0] || @) | ispartial != null && !text",
        whole="(results || [@])[].{alternatives: alternatives || [transcript], final: !ispartial, id: resultid}",
        live=ALWAYS,
        own_ids="utteranceid",
    ),
    Dialect(
        "Amazon Transcribe, live",
        fields="transcript",
        test='@ == `{"transcript": {"results": []}}`',
        whole=NO_WORDS,
        live=ALWAYS,
    ),
    Dialect(
        "Amazon Call Analytics",
        fields="participants",
        test="type(transcript) == 'array' && participants[0].participantrole",
        whole="transcript[].content",
    ),
    Dialect(
        "Azure, batch",
        fields="recognizedphrases|combinedrecognizedphrases",
        test=ALWAYS,
        whole="recognizedphrases[].nbest || combinedrecognizedphrases[].display || `[]`",
        time_unit=1e-7,
    ),
    Dialect(
        "Azure, fast",
        fields="combinedphrases",
        test=ALWAYS,
        whole="phrases[].text || combinedphrases[].text",
        time_unit=1e-3,
    ),
    Dialect(
        "Azure",
        fields="recognitionstatus|nbest|displaytext",
        test="recognitionstatus != null || nbest[0].lexical != null || (displaytext && offset)",
        whole="[nbest || displaytext || text || '']",
        time_unit=1e-7,
        live=ALWAYS,
        own_ids="id",
    ),
    Dialect(
        "Azure",
        fields="offset",
        test=f"{_TEXT} && has_only(@, 'text|offset|duration|[a-z]*(id|language)|channel|translations?')",
        whole="{text: text, final: `false`}",
        time_unit=1e-7,
        live=ALWAYS,
        is_also_row=True,
        own_ids="id",
    ),
    Dialect(
        "Deepgram",
        fields="results",
        test="type(results.channels) == 'array'",
        whole="results.channels[].alternatives",
        split="""
            results.utterances[].transcript
            || results.channels[].alternatives[0].paragraphs.paragraphs[].join(' ', sentences[].text)""",
    ),
    Dialect(
        "Deepgram, live",
        fields="channel|turnindex",
        test="channel.alternatives || type == 'TurnInfo'",
        whole="{alternatives: channel.alternatives || [transcript], final: not_null(isfinal, event == 'EndOfTurn')}",
        live=ALWAYS,
    ),
    Dialect(
        "Speechmatics",
        fields="results|message",
        test="""
            results[0].alternatives[0].content != null || (format && type(results) == 'array' && (job || metadata))
            || contains(['RecognitionStarted', 'AddTranscript', 'AddPartialTranscript'], message)""",
        whole="""
            {words: results[].{alternatives: alternatives, attaches: attachesto, ends: iseos} || `[]`,
             final: message != 'AddPartialTranscript'}""",
        live="message",
        own_ids="id",
    ),
    Dialect(
        "Speechmatics, version 1",
        fields="job",
        test="format && type(words) == 'array'",
        whole="{words: words[].{alternatives: [name], ends: name == '.'}}",
    ),
    Dialect(
        "IBM Watson",
        fields="results",
        test="results[0].final != null || (resultindex != null && type(results) == 'array')",
        whole="results[].{alternatives: alternatives, words: wordalternatives, final: final}",
        live="resultindex > `0` || results[?final == `false`]",
        drops_fillers=True,
    ),
    Dialect(
        "Google",
        fields="results|inlineresult",
        test="""
            inlineresult.transcript
            || results[?alternatives[0].transcript != null || resultendtime || resultendoffset]""",
        whole=f"(inlineresult.transcript.results || results || `[]`)[].{_GOOGLE}",
        live="results[?isfinal != null || stability]",
    ),
    Dialect(
        "Google",
        fields="results|totalbilledtime|metadata|@type",
        test=f"""
            (results == `[]` || totalbilledtime || metadata.totalbilledduration
             || ends_with("@type" || '', 'RecognizeResponse')) && !results
            && has_only(@, 'results|metadata|@type|(total|speech|using|output|request)[a-z]+|{_KEY_OR_LABEL}')""",
        whole=NO_WORDS,
    ),
    Dialect(
        "Google",
        fields="alternatives",
        test="alternatives[0].transcript != null && (resultendtime || resultendoffset || languagecode || isfinal)",
        whole=_GOOGLE,
        live=ALWAYS,
    ),
    Dialect(
        "AssemblyAI",
        fields="audiourl",
        test="status && (text != null || acousticmodel || languagecode || status == 'completed')",
        whole="text || ''",
        split="utterances[].text",
        time_unit=1e-3,
        is_also_row=True,
        own_ids="id",
    ),
    Dialect(
        "AssemblyAI, live",
        fields="messagetype|turnorder",
        test="contains(['PartialTranscript', 'FinalTranscript'], messagetype) || endofturn != null",
        whole="{text: not_null(transcript, text), final: endofturn || messagetype == 'FinalTranscript', id: turnorder}",
        time_unit=1e-3,
        live=ALWAYS,
    ),
    Dialect(
        "whisper.cpp",
        fields="transcription",
        test="transcription[0].offsets || transcription[0].timestamps || (systeminfo && transcription == `[]`)",
        whole="join('', transcription[].text)",
        split="transcription[].text",
        drops_fillers=True,
    ),
    Dialect(
        "Whisper",
        fields="segments|chunks|words",
        test=f"""
            segments[?{_TEXT} && start != null] || chunks[?{_TEXT} && timestamp]
            || ({_TEXT} && (words[0].start != null || chunks == `[]` || segments[?{_TEXT}]))
            || (segments == `[]` && (text != null || language || wordsegments != null))""",
        whole=f"({_TEXT} && text) || (segments || chunks)[].text || ''",
        split="(segments || chunks)[].text",
        is_also_row=True,
    ),
    Dialect(
        "OpenAI, live",
        fields="delta|itemid|type",
        test="""
            type(type) == 'string' && (type == 'transcript.text.delta' || type == 'transcript.text.done'
            || starts_with(type, 'conversation.item.input_audio_transcription.'))""",
        whole="{text: not_null(transcript, text, delta), final: delta == null && start == null}",
        live=ALWAYS,
        own_ids="id|itemid",
    ),
    Dialect(
        "Vosk",
        fields="partial|result|alternatives",
        test="""
            type(partial) == 'string' && !text || (text != null && result[0].conf != null)
            || (alternatives[0].text != null && alternatives[0].confidence != null && !text)""",
        whole="""
            {alternatives: alternatives[].{text: text, logprob: confidence} || [not_null(text, partial)],
             final: partial == null}""",
        live=ALWAYS,
    ),
    Dialect(
        "Vosk",
        fields="monologues",
        test="type(monologues) == 'array' && type(text) == 'array'",
        whole="text",
    ),
    Dialect(
        "DeepSpeech",
        fields="transcripts|words",
        test="""
            (transcripts[0] || @) | not_null(confidence, metadata.confidence) != null && !text && !transcript
            && (words == `[]` || words[0].duration != null || tokens[0].timestep != null)""",
        whole="""
            {alternatives: (transcripts || [[@], alternatives || `[]`][])[].{
                text: join(' ', words[].word || `[]`) || join('', tokens[].text || `[]`),
                logprob: not_null(confidence, metadata.confidence)}}""",
    ),
    NBEST,
    NBEST._replace(
        fields=r"\w*(hypotheses|hyps)|beams",
        test=f"{_HYPOTHESES} | @ == `[]` || ([0] | {_IS_HYPOTHESIS})",
        whole=f"{{alternatives: {_HYPOTHESES}, scores: scores || (type(score) == 'array' && score)}}",
    ),
    NBEST._replace(
        fields="alternatives|candidates",
        test="type(not_null(text, transcript)) == 'string' && is_scored_list(alternatives || candidates)",
        whole="{alternatives: alternatives || candidates}",
    ),
    Dialect(
        "NeMo manifest",
        fields="predtext.*",
        test=ALWAYS,
        whole="{text: named(@, 'predtext.*')[0]}",
        is_utterance=True,
    ),
    Dialect(
        "n-best lists of mlm-scoring",
        fields="hyp1",
        test="hyp1.text != null",
        whole="[named(@, 'hyp[0-9]+')]",
        is_utterance=True,
        drops_fillers=True,
    ),
    Dialect(
        "n-best lists of HyPoradise",
        fields="input",
        # A list of tokens is told from a list of hypotheses by its lack of spaces.
        test="""
            type(input[0]) == 'string' && type(output) == 'string'
            && (contains(join('', input), ' ') || !contains(output, ' ') || input1 || score || amscore)""",
        whole="{alternatives: input, scores: score || amscore}",
        is_utterance=True,
        is_also_row=True,
        drops_fillers=True,
    ),
    Dialect(
        "n-best lists of DSTC2",
        fields="input",
        test="input.live.asrhyps != null",
        whole="[input.live.asrhyps]",
        is_utterance=True,
    ),
    NBEST._replace(
        fields="hypothesis",
        test=f"hypothesis[0] | {_IS_HYPOTHESIS}",
        whole="{alternatives: hypothesis, scores: scores || score}",
        is_also_row=True,
    ),
    _STREAM,
    _STREAM._replace(test=f"{_TEXT} && type(segment) == 'number' && length(@) == `2`", is_also_row=True),
    Dialect(
        "Whisper or Vosk",
        fields="text",
        test=f"{_TEXT} && (has_only(@, 'text|languages|logprobs') || usage.type || logprobs[0].token || xgroq || spk)",
        whole="text",
        live="length(@) == `1` || spk",
        is_also_row=True,
        is_weak=True,
    ),
]

FAILURE = """
    error.message || errmsg || failurereason || properties.error.message || job.errors[0].message
    || (type(error) == 'string' && error)
    || ((message == 'Error' || type == 'Error') && (reason || description || message))
    || ([status, job.status, jobstatus, transcriptionjobstatus, recognitionstatus][?@ && contains(
        ['error', 'Error', 'failed', 'Failed', 'FAILED', 'Failure', 'rejected', 'BadRequest', 'Forbidden',
         'TooManyRequests', 'queued', 'QUEUED', 'waiting', 'NotStarted', 'processing', 'running', 'Running',
         'IN_PROGRESS'], @)] | [0] | @ && join('', ['its status is ', @]))
    || ((done == `false` || (metadata.progresspercent && !done)) && 'it is not done')
"""
"""Gives the reason why a job has no result: that it failed, or is not finished."""
FAILURE_FIELDS = (
    "error|errmsg|failurereason|job|message|type|(|job|transcriptionjob|recognition)status|done|metadata|properties"
    "|reason|description|transcriptfileuri|cloudstorageresult|links"
)
"""The fields that `FAILURE` and `LINK` look at."""
LINK = "transcriptfileuri || cloudstorageresult.uri || links.files"
"""Gives the address of the transcript, in a job's reply that holds no more than that."""
