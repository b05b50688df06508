"""`bound` makes the socket, and `serve` answers on it until SIGTERM or Ctrl-C.

Requests are answered by forked workers, and one that dies is replaced. A request that runs out of time is stopped
where the engines look at their stop flag. Code that never looks, such as a regular expression, may even hold the
interpreter's lock, so a watchdog that needs no lock ends such a worker.
"""

import faulthandler
import gc
import logging
import os
import signal
import socket
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import uvicorn

from rationalkernels.support import supervisor
from rationalkernels.support.errors import RationalKernelsError

log = logging.getLogger("rationalkernels")

_STOPS = (signal.SIGTERM, signal.SIGINT)
_MOST_CONNECTIONS = 256
"""Of one worker. Each may hold a body, so this bounds the memory. Further requests get a 503."""
_BACKLOG = 2048
_SECONDS_TO_END = 5
_SECONDS_BEFORE_RESTART = 0.5


def bound(host: str, port: int) -> socket.socket:
    """A socket that holds the address, but refuses connections until `serve` is called."""
    try:
        family, kind, protocol, _, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        listener = socket.socket(family, kind, protocol)
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind(address)
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise RationalKernelsError(
            f"cannot listen on {host}, port {port}: {cause}. Give another --host or --port."
        ) from None
    return listener


def url_of(listener: socket.socket) -> str:
    host, port, *_ = listener.getsockname()
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def serve(
    app: Any, listener: socket.socket, workers: int, timeout: float, on_ready: Callable[[], None]
) -> None:
    """When told to stop, it takes no new request, and gives those under way `timeout` seconds to finish."""

    async def hold_off_watchdog() -> None:
        if app.state.longest_wait() < timeout:
            faulthandler.dump_traceback_later(timeout + _SECONDS_TO_END, exit=True)

    config = uvicorn.Config(
        app,
        lifespan="off",
        ws="none",
        log_level="info" if log.isEnabledFor(logging.DEBUG) else "warning",
        server_header=False,
        limit_concurrency=_MOST_CONNECTIONS,
        backlog=_BACKLOG,
        callback_notify=hold_off_watchdog,
        timeout_notify=0,
        timeout_graceful_shutdown=round(timeout) + 1,
    )
    config.load()
    server = uvicorn.Server(config)
    gc.freeze()  # A collection would touch the models' pages, which the workers share.
    gc.set_threshold(2000)
    # uvicorn sends itself the signal again once it has finished, and that must not count as a failure.
    for number in _STOPS:
        signal.signal(number, lambda *_: setattr(server, "should_exit", True))
    supervisor.allow_to_finish(timeout + _SECONDS_TO_END)
    listener.listen(_BACKLOG)
    on_ready()
    _keep_workers(server, listener, workers)


def _keep_workers(server: uvicorn.Server, listener: socket.socket, count: int) -> None:
    """Replaces each worker that dies, until the server is to stop."""
    workers: set[int] = set()
    while not server.should_exit:
        workers |= {_fork(server, listener) for _ in range(count - len(workers))}
        time.sleep(0.1)
        for worker in list(workers):
            ended, status = os.waitpid(worker, os.WNOHANG)
            if ended:
                workers.remove(worker)
            if ended and not server.should_exit:
                code = os.waitstatus_to_exitcode(status)
                log.error("the worker %d ended with status %d, and is replaced", worker, code)
                time.sleep(_SECONDS_BEFORE_RESTART)
    listener.close()
    for worker in workers:
        with suppress(ProcessLookupError):
            os.kill(worker, signal.SIGTERM)
    for worker in workers:
        os.waitpid(worker, 0)


def _fork(server: uvicorn.Server, listener: socket.socket) -> int:
    parent = os.getpid()
    if worker := os.fork():
        return worker
    try:
        supervisor.end_with(parent)
        server.run([listener])
    except BaseException:
        traceback.print_exc()
        os._exit(1)
    os._exit(0)
