"""A general recognizer's scores for WAV files: python recognize.py A.wav B.wav ...

It writes heard.npz and vocab.json. Needs: pip install torch transformers soundfile scipy
"""

import json
import sys
from pathlib import Path

import numpy as np
import soundfile
from scipy.signal import resample_poly
from transformers import AutoModelForCTC, AutoProcessor

processor = AutoProcessor.from_pretrained("facebook/wav2vec2-base-960h")
recognizer = AutoModelForCTC.from_pretrained("facebook/wav2vec2-base-960h").requires_grad_(False)


def logits(path):
    audio, rate = soundfile.read(path, always_2d=True)
    audio = resample_poly(audio.mean(axis=1), 16_000, rate)
    return recognizer(**processor(audio, sampling_rate=16_000, return_tensors="pt")).logits[0].numpy()


np.savez("heard.npz", **{Path(path).stem: logits(path) for path in sys.argv[1:]})
Path("vocab.json").write_text(json.dumps(processor.tokenizer.get_vocab()))
