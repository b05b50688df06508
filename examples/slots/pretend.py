"""Made-up scores, in place of recognize.py: python pretend.py KEY="WHAT WAS HEARD" ...

It writes heard.npz and vocab.json. Each letter has a frame, and so has a blank after it.
"""

import json
import string
import sys
from pathlib import Path

import numpy as np

VOCABULARY = {token: column for column, token in enumerate(["<pad>", "|", "'", *string.ascii_uppercase])}


def logits(text):
    columns = [column for letter in text.replace(" ", "|") for column in (VOCABULARY[letter], 0)]
    return 12 * np.eye(len(VOCABULARY), dtype=np.float32)[columns]


pairs = (argument.split("=") for argument in sys.argv[1:])
np.savez("heard.npz", **{key: logits(text) for key, text in pairs})
Path("vocab.json").write_text(json.dumps(VOCABULARY))
