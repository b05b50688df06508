"""Learning from strings and lattices. docs/learning.md is the manual.

`__init__.pyi` lists the public names. Each loads on first use, so that the commands need not import scikit-learn.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
