"""`InMemory`: the function or FST from which a grammar was made, kept so that its parameters can be changed."""

import pickle
from typing import Any

from rationalkernels.automata.fst import is_fst
from rationalkernels.support.errors import GrammarError


class InMemory:
    """It pickles whatever it holds, a lambda too. A function's pickle suits only one version of Python, so it
    is opened only when it is needed, and the kernel's own pickle opens anywhere."""

    def __init__(self, source: Any) -> None:
        self._source = source.copy() if is_fst(source) else source
        self._pickled = b""

    def get(self) -> Any:
        """Return the function or the FST, or raise GrammarError if it did not survive being stored."""
        if self._source is None:
            try:
                self._source = pickle.loads(self._pickled)
            except Exception as error:
                raise GrammarError(
                    "was stored without its function or FST, so its parameters cannot be changed. "
                    "Make it again with load_grammar."
                ) from error
        return self._source

    def __getstate__(self) -> dict[str, Any]:
        import cloudpickle

        try:
            pickled = self._pickled or cloudpickle.dumps(self._source)
        except (pickle.PicklingError, TypeError):  # It refers to an open file, a lock or the like.
            pickled = b""
        return {"_source": None, "_pickled": pickled}
