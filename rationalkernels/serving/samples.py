"""`samples`: a tiny file for each compiled reader, so that no request waits for its code to load."""

import json
import struct
from collections.abc import Iterator

from rationalkernels.formats.lattices.binary import FST_MAGIC
from rationalkernels.formats.options import Options

_TEXTS = (
    "a b\n",
    'id,text\nu1,"a, b"\n',
    '{"text": "a b"}\n',
    '{"results": [{"alternatives": [{"transcript": "a b", "confidence": 0.8}, {"transcript": "b"}]}]}',
    "u1\n0 1 a 1,2,3_4\n0 1 b 2,2,\n1 0,0,\n\n",
    "VERSION=1.0\nN=3 L=2\nI=0\nI=1\nI=2\nJ=0 S=2 E=1 W=a a=-1 l=-1\nJ=1 S=1 E=0 W=b a=-1 l=-1\n",
    "((('a',0.5,1),('b',0.5,1),),)\n",
    "name u1\nnumaligns 2\nposterior 1\nalign 0 a 0.5 *DELETE* 0.5\nalign 1 b 1\n",
    "u1 A 0.1 0.2 a 0.9\nu1 A 0.3 0.2 b 0.8\n",
    ">u1\nACGT\n",
    "0 ||| a b ||| lm= -1 ||| -1\n0 ||| a ||| lm= -2 ||| -2\n",
)


def samples(options: Options) -> Iterator[bytes]:
    """`options` may have a CTC model's vocabulary, which decides the width of a matrix."""
    yield from map(str.encode, _TEXTS)
    header = struct.pack("<i6si3siiQqqq", 6, b"vector", 3, b"log", 2, 0, 0, 0, 1, 0)
    yield FST_MAGIC + header + struct.pack("<fq", 0, 0)
    if width := len(options.symbols or ()):
        rest = [0.1 / max(width - 1, 1)] * (width - 1)
        yield json.dumps([[0.9, *rest], [*rest, 0.9]]).encode()
