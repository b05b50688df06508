"""Kernels: the `Kernel` protocol, the operations of its algebra, and KERNEL expressions.

docs/extending/kernels.md says how to add a kernel or an operation.
"""

from rationalkernels.kernels import operations

operations.load_all()
