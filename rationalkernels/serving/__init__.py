"""Models behind HTTP, for `rk serve`.

- `predictor`: the models, and their records for a body of bytes.
- `spans`: a labeler among them.
- `samples`: tiny files that warm the readers.
- `app`: the two routes, on FastAPI.
- `running`: the socket, uvicorn and the workers.
"""
