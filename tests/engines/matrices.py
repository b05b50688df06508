"""What the tests of blocks, tiles and clusters share."""

import numpy as np

from rationalkernels.engines.gram import EngineOptions, Gram, Layout


class Known(Gram):
    """Blocks of a given matrix, with NaN where a triangle's blocks mean nothing."""

    def __init__(self, rows, columns, grain, triangle):
        self.matrix = np.random.default_rng(0).random((rows, rows if triangle else columns))
        if triangle:
            self.matrix += self.matrix.T
        self.layout = Layout(rows, rows, True, True) if triangle else Layout(rows + columns, columns, False)
        self.grain, self.asked = grain, []

    def block(self, rows, columns):
        self.asked.append((rows.start, rows.stop, columns.start, columns.stop))
        values = self.matrix[rows, columns].copy()
        if self.layout.triangle:
            values[np.less(*np.ogrid[rows, columns])] = np.nan
        return values

    def diagonal(self):
        raise NotImplementedError


def sentences(count, seed=0):
    random = np.random.default_rng(seed)
    return [
        " ".join(f"w{word}" for word in random.zipf(1.5, random.integers(3, 12)) % 40) for _ in range(count)
    ]


def gram_of(kernel, X, Y=None, **options):
    return kernel.gram(kernel.problem(X, Y, EngineOptions(**options)))
