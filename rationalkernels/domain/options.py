"""`DomainOptions`: the costs and the beam with which a domain is applied.

`FOR_LETTERS` and `FOR_WORDS` are the defaults.
"""

import math
from dataclasses import dataclass

from rationalkernels.support.errors import RationalKernelsError


@dataclass(frozen=True)
class DomainOptions:
    """Costs are in units of −ln p. Change a default with `dataclasses.replace`."""

    beam: float
    """How much more than the best at its lattice state a hypothesis may cost. `math.inf` turns all pruning off."""
    weight: float
    """The power to which the domain's probabilities are raised."""
    bonus: float
    """Taken off the cost for each of the recognizer's letters, or each of its words."""
    unknown: float
    """The cost of an unknown word, beyond the language model's."""
    spelling: float
    """The further cost of each of its letters."""
    background: float
    """The cost of a letter in speech at large, against which the fit is judged."""
    scale: float = 1.0
    """The power to which the probability of each of the lattice's paths is raised."""
    clarity: float = 0.0
    """Of letters, an unknown word also costs this many times −ln of its clearness."""
    substitution: float = math.inf
    insertion: float = math.inf
    """The cost of a letter of the recognizer's that the domain's word lacks."""
    deletion: float = math.inf
    deletions: int = 0
    """The most letters in a row that the recognizer may have missed."""

    def __post_init__(self) -> None:
        if not self.beam > 0:
            raise RationalKernelsError(
                f"the domain's beam cannot be {self.beam}. Give a cost above 0, or inf for no pruning."
            )
        if not 0 <= self.weight <= 10:
            raise RationalKernelsError(
                f"the domain's weight cannot be {self.weight}. Give a number from 0 to 10."
            )


FOR_LETTERS = DomainOptions(
    beam=15.0,
    weight=1.3,
    bonus=2.3,
    unknown=5.0,
    spelling=0.4,
    background=1.6,
    scale=0.7,
    clarity=5.0,
    substitution=7.0,
    insertion=7.0,
    deletion=5.0,
    deletions=3,
)
FOR_WORDS = DomainOptions(beam=12.0, weight=0.7, bonus=1.0, unknown=5.0, spelling=0.0, background=1.6)
