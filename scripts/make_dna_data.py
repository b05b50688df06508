"""Writes examples/dna: random sequences, of which the bound ones hold a noisy GATA site on either strand.

python -m scripts.make_dna_data
"""

import random
from pathlib import Path

FOLDER = Path(__file__).parents[1] / "examples" / "dna"
SITE = "AAT", "G", "A", "T", "A", "A", "GGGC", "AAG"
"""The bases from which each place of a site is drawn."""
LENGTH = 50


def sequence(draws: random.Random, is_bound: bool) -> str:
    bases = draws.choices("ACGT", k=LENGTH)
    if is_bound:
        start = draws.randrange(5, LENGTH - len(SITE) - 5)
        bases[start : start + len(SITE)] = map(draws.choice, SITE)
    text = "".join(bases)
    return text if draws.random() < 0.5 else text.translate(str.maketrans("ACGT", "TGCA"))[::-1]


def main() -> None:
    draws = random.Random(0)
    for part, count in (("train", 200), ("test", 50)):
        (FOLDER / part).mkdir(parents=True, exist_ok=True)
        for name in ("pos", "neg"):
            records = (f">{name}{k + 1}\n{sequence(draws, name == 'pos')}\n" for k in range(count))
            (FOLDER / part / f"{name}.fa").write_text("".join(records))


if __name__ == "__main__":
    main()
