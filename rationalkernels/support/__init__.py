"""What every layer shares.

- Errors: `errors`, and `packages` for a package that is not installed.
- Files: `source` reads, `text` decodes, `files` writes, `container` holds models, `moved` serves old pickles.
- Speed: `jit`, `generated`, `prefetch` and `numba_cache` compile loops; `threads` and `memory` share out the machine.
"""
