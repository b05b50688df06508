"""Kernels on strings and lattices, written as weighted grammars.

`__init__.pyi` lists the public names, for type checkers and for this module alike, and docs/api.md describes
them. Each loads on first use, so that importing the package costs little, and labeling needs no pynini.
"""

import lazy_loader

from rationalkernels.support import moved

__version__ = "0.3.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

moved.install()
