"""The rational operations, `Concat` and `Star`, which build one transducer from those of their operands."""

from rationalkernels.grammar import rational
from rationalkernels.kernels.base import Kernel
from rationalkernels.kernels.grammar import TransducerKernel, errors_named
from rationalkernels.kernels.operation import Operation, checked_kernel


class Concat(Operation, TransducerKernel):
    """Make the sum, over all ways to cut x and y in two, of K₁(x₁, y₁) K₂(x₂, y₂).

    This is the ⊗-product of Cortes, Haffner and Mohri (2002), equation 3. It is a convolution kernel in
    Haussler's sense, and so is positive definite if both operands are. Each must be one transducer, and both
    must be in one semiring.

    Parameters
    ----------
    other : Kernel
        K₂.

    Examples
    --------
    >>> import rationalkernels as rk
    >>> rk.pattern("a").concat(rk.pattern("b"))(["a b"], ["a b", "b a"]).tolist()
    [[1.0, 0.0]]
    """

    name = "concat"
    preserves_definiteness = True

    def __init__(self, k1: Kernel, k2: Kernel) -> None:
        self.k1 = checked_kernel(k1)
        self.k2 = checked_kernel(k2)
        with errors_named(self):
            self.compiled = rational.concat(k1.machine(), k2.machine())

    @classmethod
    def apply(cls, kernel: Kernel, other: Kernel) -> Kernel:
        return cls(kernel, other)


class Star(Operation, TransducerKernel):
    """Make the closure: the sum of all powers of the kernel under `concat`.

    The kernel must be one transducer, and the sum must converge.

    Examples
    --------
    >>> import rationalkernels as rk
    >>> rk.ngram(n=1).star()(["a b"]).tolist()
    [[3.0]]
    """

    name = "star"
    preserves_definiteness = True

    def __init__(self, kernel: Kernel) -> None:
        self.kernel = checked_kernel(kernel)
        with errors_named(self):
            self.compiled = rational.closure(kernel.machine())
