"""What every layer shares.

- Errors: `errors`, and `packages` for a package that is not installed.
- Files: `source` reads, `text` decodes, `files` writes, `container` holds models, `mapped` caches arrays, and
  `moved` serves old pickles.
- Speed: `jit`, `generated`, `vectors` and `prefetch` make compiled loops, which `machine_code` and `numba_cache` keep
  under the keys of `code_key`; `threads` and `memory` share out the machine.
"""
