"""`make_app`: `POST /predict` and `GET /health`. Every refusal is `{"error": message}`."""

import asyncio
import json
import logging
import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from fastapi import FastAPI, Request, Response
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from rationalkernels import __version__
from rationalkernels.formats.registry import format_names
from rationalkernels.serving.predictor import BODY, Predictor, TooLarge
from rationalkernels.support.errors import RationalKernelsError, held_warnings, require_choice, size_text
from rationalkernels.support.packages import MissingPackageError
from rationalkernels.support.threads import run_within

log = logging.getLogger("rationalkernels")

_THREADS = 4
"""Of one worker. Several keep a long request from holding up the short ones."""
_MOST_WARNINGS = 5
_LONGEST_WARNING = 600


def make_app(predictor: Predictor, timeout: float) -> FastAPI:
    """`timeout` is the seconds that a request gets for sending its body, and again for being computed.

    The app's `state.longest_wait()` is the seconds for which its oldest computation has run.
    """
    app = FastAPI(openapi_url=None)
    threads = ThreadPoolExecutor(_THREADS)
    counts = {"requests": 0, "refused": 0}
    active: dict[int, float] = {}  # When each computation that is under way began.
    app.state.longest_wait = lambda: time.monotonic() - min(active.copy().values(), default=time.monotonic())

    def compute(body: bytes, parameters: dict[str, Any]) -> Response:
        active[threading.get_ident()] = time.monotonic()
        try:
            return run_within(lambda: _answer(predictor, body, parameters), timeout)
        finally:
            del active[threading.get_ident()]

    @app.get("/health")
    async def health() -> Response:
        return _json(
            {"status": "ok", "version": __version__, "worker": os.getpid(), **counts, "active": len(active)}
        )

    @app.post("/predict")
    async def predict(request: Request) -> Response:
        counts["requests"] += 1
        try:
            parameters = _parameters(request)
            body = await _body(request, predictor.options.limits.bytes, timeout)
            return await asyncio.get_running_loop().run_in_executor(threads, compute, body, parameters)
        except (RationalKernelsError, TimeoutError, MemoryError) as error:
            raise _refusal(error, timeout) from None

    @app.exception_handler(HTTPException)
    async def refuse(_request: Request, error: HTTPException) -> Response:
        counts["refused"] += 1
        response = _json({"error": error.detail}, error.status_code)
        response.headers.update(error.headers or {})
        return response

    @app.exception_handler(Exception)
    async def fail(_request: Request, _error: Exception) -> Response:
        return _json({"error": "The server failed on this request. Its log has the cause."}, 500)

    return app


def _json(value: Any, status: int = 200) -> Response:
    return Response(json.dumps(value), status, media_type="application/json")


def _parameters(request: Request) -> dict[str, Any]:
    """All that a request may choose. Neither names a file or a grammar."""
    given = request.query_params
    for name in given:
        require_choice("A parameter", name, ("format", "top"))
    if "format" in given:
        require_choice("format", given["format"], format_names())
    top = given.get("top")
    if top is not None and not (top.isdecimal() and len(top) < 9):
        raise RationalKernelsError(f"top cannot be {top[:40]!r}. Give a number of labels, or 0 for all.")
    is_json = "json" in request.headers.get("content-type", "").lower()
    return {"format": given.get("format"), "top": None if top is None else int(top), "is_json": is_json}


async def _body(request: Request, most: int, timeout: float) -> bytes:
    """No more than `most` bytes are ever held, whatever the headers claim."""
    if request.headers.get("content-type", "").lower().startswith("multipart/"):
        raise HTTPException(
            415, f"{BODY}: is a form. Send the file itself, as `curl --data-binary @FILE` does."
        )
    if request.headers.get("content-encoding", "gzip").lower() not in ("gzip", "x-gzip", "identity"):
        raise HTTPException(415, f"{BODY}: has a Content-Encoding that cannot be read. Use gzip, or none.")
    too_large = (
        f"{BODY}: holds more than {size_text(most)}. Split it, or start the server with --limit bytes=N."
    )
    if int(request.headers.get("content-length", 0)) > most:
        raise TooLarge(too_large)
    body = bytearray()
    try:
        async with asyncio.timeout(timeout):
            async for chunk in request.stream():
                if len(body) + len(chunk) > most:
                    raise TooLarge(too_large)
                body += chunk
    except TimeoutError:
        message = f"{BODY}: did not arrive within {timeout:g} s."
        raise HTTPException(408, message, {"Connection": "close"}) from None
    except ClientDisconnect:
        raise HTTPException(400, f"{BODY}: is cut short.") from None
    return bytes(body)


def _answer(predictor: Predictor, body: bytes, parameters: dict[str, Any]) -> Response:
    """Warnings are about the client's input, so the client gets them."""
    with held_warnings() as held:
        response = _json(predictor.records(body, **parameters))
    for first, *_ in list(held.values())[:_MOST_WARNINGS]:
        response.headers.append("RK-Warning", json.dumps(first[:_LONGEST_WARNING]))
    return response


def _refusal(error: Exception, timeout: float) -> HTTPException:
    if isinstance(error, TimeoutError):
        cure = "Split it, or start the server with a longer --timeout."
        return HTTPException(503, f"{BODY}: was not answered within {timeout:g} s. {cure}")
    if isinstance(error, MemoryError):
        return HTTPException(503, f"{BODY}: needs more memory than the server has. Split it.")
    if isinstance(error, MissingPackageError):  # Its message may tell where packages are.
        log.error("%s", error)
        return HTTPException(415, f"{BODY}: needs a package that the server lacks. Its log names it.")
    return HTTPException(413 if isinstance(error, TooLarge) else 400, str(error))
