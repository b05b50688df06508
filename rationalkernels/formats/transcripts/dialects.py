"""`DIALECTS`: where each recognizer's JSON has its words, as JMESPath expressions. `FAILURE` finds failed jobs.

The expressions see each field under its plain name: in lower case, without `_` and `-`. `segments.py` says what
they must give. A row describes one reply; `replies.py` finds it within a job's reply, a list or a stream.
"""

from typing import NamedTuple

ALWAYS = "`true`"


class Dialect(NamedTuple):
    """One shape of reply."""

    title: str
    fields: str
    """A reply has at least one of these fields. This spares most objects the `test`."""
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
    has_own_id: bool = False
    """Whether its `id` is made up by the service, and so is a worse key than the file's name."""
    drops_fillers: bool = False
    notice: str | None = None


_TEXT = "type(text) == 'string'"
_GOOGLE = "{alternatives: alternatives, final: not_null(isfinal, stability && `false`)}"

BARE_TEXT = Dialect(
    "Whisper or Vosk",
    fields="text",
    test=f"{_TEXT} && (length(@) == `1` || usage.type || logprobs[0].token || xgroq || spk)",
    whole="text",
    live="!usage && !logprobs && !xgroq",
    is_also_row=True,
)
"""Too common a shape to be looked for within other values."""

NBEST = Dialect(
    "n-best lists",
    fields="nbest nbestlist nbests",
    test="type(not_null(nbest, nbestlist, nbests)) == 'array'",
    whole="{alternatives: not_null(nbest, nbestlist, nbests), scores: scores || nbestscores}",
    is_utterance=True,
    drops_fillers=True,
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
        fields="results ispartial",
        test="(results[0] || @).ispartial != null",
        whole="(results || [@])[].{alternatives: alternatives || [transcript], final: !ispartial, id: resultid}",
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
        fields="recognizedphrases combinedrecognizedphrases",
        test=ALWAYS,
        whole="recognizedphrases[].nbest || combinedrecognizedphrases[].display || `[]`",
    ),
    Dialect(
        "Azure, fast",
        fields="combinedphrases",
        test=ALWAYS,
        whole="phrases[].text || combinedphrases[].text",
    ),
    Dialect(
        "Azure",
        fields="recognitionstatus nbest displaytext",
        test="recognitionstatus != null || nbest[0].lexical != null || (displaytext && offset)",
        whole="[nbest || displaytext || '']",
        live=ALWAYS,
        has_own_id=True,
    ),
    Dialect(
        "Azure",
        fields="offset",
        test=f"{_TEXT} && has_only(@, 'text offset duration id channel speakerid primarylanguage')",
        whole="{text: text, final: `false`}",
        live=ALWAYS,
        is_also_row=True,
        has_own_id=True,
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
        fields="channel turnindex",
        test="channel.alternatives || type == 'TurnInfo'",
        whole="{alternatives: channel.alternatives || [transcript], final: not_null(isfinal, event == 'EndOfTurn')}",
        live=ALWAYS,
    ),
    Dialect(
        "Speechmatics",
        fields="results message",
        test="""
            results[0].alternatives[0].content != null || (format && type(results) == 'array' && (job || metadata))
            || contains(['RecognitionStarted', 'AddTranscript', 'AddPartialTranscript'], message)""",
        whole="""
            {words: results[].{alternatives: alternatives, attaches: attachesto, ends: iseos} || `[]`,
             final: message != 'AddPartialTranscript'}""",
        live="message",
        has_own_id=True,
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
        fields="results inlineresult",
        test="""
            inlineresult.transcript
            || results[?alternatives[0].transcript != null || resultendtime || resultendoffset]""",
        whole=f"(inlineresult.transcript.results || results || `[]`)[].{_GOOGLE}",
        live="results[?isfinal != null || stability]",
    ),
    Dialect(
        "Google",
        fields="results totalbilledtime metadata",
        test="""
            (results == `[]` || totalbilledtime || metadata.totalbilledduration) && !results && has_only(@,
            'results metadata totalbilledtime requestid @type usinglegacymodels speecheventtype speecheventtime')""",
        whole="`[]`",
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
        is_also_row=True,
        has_own_id=True,
    ),
    Dialect(
        "AssemblyAI, live",
        fields="messagetype turnorder",
        test="contains(['PartialTranscript', 'FinalTranscript'], messagetype) || endofturn != null",
        whole="{text: not_null(transcript, text), final: endofturn || messagetype == 'FinalTranscript', id: turnorder}",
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
        fields="segments chunks words",
        test=f"""
            segments[?{_TEXT} && start != null] || chunks[?{_TEXT} && timestamp]
            || ({_TEXT} && (words[0].start != null || chunks == `[]`))
            || (segments == `[]` && (text != null || language || wordsegments != null))""",
        whole=f"({_TEXT} && text) || (segments || chunks)[].text || ''",
        split="(segments || chunks)[].text",
        is_also_row=True,
    ),
    Dialect(
        "OpenAI, live",
        fields="delta itemid type",
        test="""
            type(type) == 'string' && (type == 'transcript.text.delta' || type == 'transcript.text.done'
            || starts_with(type, 'conversation.item.input_audio_transcription.'))""",
        whole="{text: not_null(transcript, text, delta), final: delta == null && start == null}",
        live=ALWAYS,
        has_own_id=True,
    ),
    Dialect(
        "Vosk",
        fields="partial result alternatives",
        test="""
            type(partial) == 'string' && !text || (text != null && result[0].conf != null)
            || (alternatives[0].text != null && alternatives[0].confidence != null && !text)""",
        whole="""
            {alternatives: alternatives[].{text: text, logprob: confidence} || [not_null(text, partial)],
             final: partial == null}""",
        live=ALWAYS,
    ),
    Dialect(
        "DeepSpeech",
        fields="transcripts words",
        test="""
            (transcripts[0] || @) | confidence != null && !text && !transcript
            && (words == `[]` || words[0].duration != null || tokens[0].timestep != null)""",
        whole="""
            {alternatives: (transcripts || [@])[].{
                text: join(' ', words[].word || `[]`) || join('', tokens[].text || `[]`), logprob: confidence}}""",
    ),
    NBEST,
    Dialect(
        "NeMo manifest",
        fields="predtext",
        test=ALWAYS,
        whole="{text: predtext}",
        is_utterance=True,
        notice="the items are its pred_text; --text-column text reads the references",
    ),
    Dialect(
        "n-best lists of mlm-scoring",
        fields="hyp1",
        test="hyp1.text != null",
        whole="[numbered(@, 'hyp')]",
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
        fields="hypotheses hyps hypothesis beams",
        test="(hypotheses || hyps || hypothesis || beams)[0] | type(@) == 'string' || text || hyp || transcript"
        " || type([0]) == 'string'",
        whole="{alternatives: hypotheses || hyps || hypothesis || beams, scores: scores || score}",
        is_also_row=True,
    ),
    BARE_TEXT,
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
FAILURE_FIELDS = """
    error errmsg failurereason job message type status jobstatus transcriptionjobstatus recognitionstatus done
    metadata properties reason description transcriptfileuri cloudstorageresult links"""
"""The fields that `FAILURE` and `LINK` look at."""
LINK = "transcriptfileuri || cloudstorageresult.uri || links.files"
"""Gives the address of the transcript, in a job's reply that holds no more than that."""
