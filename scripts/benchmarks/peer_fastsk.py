"""FastSK in exact mode, as the benchmarks' baseline. It runs under the older Python that FastSK needs.

    python3.10 peer_fastsk.py LENGTH GAPS THREADS OUT.npy < one sequence a line

OUT.npy gets the normalized matrix, and the last line printed is the seconds that computing it took.
"""

import sys
import time

import numpy as np
from fastsk import FastSK

if __name__ == "__main__":
    length, gaps, threads = map(int, sys.argv[1:4])
    sequences = sys.stdin.read().split()
    code = {base: k for k, base in enumerate(sorted(set("".join(sequences))), 1)}
    encoded = [[code[base] for base in sequence] for sequence in sequences]
    kernel = FastSK(g=length, m=gaps, t=threads, approx=False)
    start = time.perf_counter()
    kernel.compute_train(encoded)
    seconds = time.perf_counter() - start
    np.save(sys.argv[4], np.array(kernel.get_train_kernel()))
    print(f"\n{seconds}")
