"""The openfst engine, which defines each value by composition and shortest distance.

It runs every kernel on every item, and the faster engines are tested against it.

- `composition` computes Gram matrices (`OpenFstGram`).
- `counting` computes features (`count`).
"""

from rationalkernels.support.packages import require_pynini

require_pynini()
