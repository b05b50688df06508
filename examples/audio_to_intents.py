"""From audio to intents: python audio_to_intents.py TRAIN NEW.wav ...

TRAIN has a folder of WAV files for each intent. Needs: pip install torch transformers soundfile
"""

import sys
from pathlib import Path

import soundfile
from scipy.signal import resample_poly
from transformers import AutoModelForCTC, AutoProcessor

import rationalkernels as rk

processor = AutoProcessor.from_pretrained("facebook/wav2vec2-base-960h")
recognizer = AutoModelForCTC.from_pretrained("facebook/wav2vec2-base-960h").requires_grad_(False)


def logits(path):
    audio, rate = soundfile.read(path, always_2d=True)
    audio = resample_poly(audio.mean(axis=1), 16_000, rate)
    return recognizer(**processor(audio, sampling_rate=16_000, return_tensors="pt")).logits


files = sorted(Path(sys.argv[1]).glob("*/*.wav"))
lattices = rk.corpus(map(logits, [*files, *sys.argv[2:]]), symbols=processor.tokenizer.get_vocab())
model = rk.RationalSVC().fit(lattices[: len(files)], [file.parent.name for file in files])
for path, intent in zip(sys.argv[2:], model.predict(lattices[len(files) :]), strict=True):
    print(path, intent, sep="\t")
