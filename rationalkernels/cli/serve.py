"""`rk serve`: models behind HTTP."""

from contextlib import nullcontext
from functools import partial
from typing import Any

import click

from rationalkernels.cli import console, flags
from rationalkernels.cli.fields import field_options
from rationalkernels.cli.reading import reading_options
from rationalkernels.support.packages import require_package


@click.command("serve")
@click.argument("model_paths", metavar="MODEL...", nargs=-1, required=True)
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    default=8000,
    metavar="N",
    help="0 takes a free one.  [default: 8000]",
)
@click.option(
    "--host",
    default="127.0.0.1",
    metavar="ADDRESS",
    help="Where to listen. 0.0.0.0 lets in anyone who can reach this machine.  [default: 127.0.0.1]",
)
@click.option(
    "--workers",
    type=click.IntRange(1, 1024),
    default=1,
    metavar="N",
    help="The number of processes, which share the models' memory.  [default: 1]",
)
@flags.top("labels to list for an item, unless the request has ?top=N", 1)
@click.option(
    "--max-items",
    type=click.IntRange(1),
    default=10_000,
    metavar="N",
    help="The most items in one request.  [default: 10000]",
)
@click.option(
    "--timeout",
    type=click.FloatRange(0, 86_400, min_open=True),
    default=20,
    metavar="SECONDS",
    help="The time that a request gets to arrive, to be computed, and to finish after SIGTERM.  [default: 20]",
)
@click.option(
    "--check", is_flag=True, help="Load and warm the models, which fills the caches, and then exit."
)
@click.option("--vectors", metavar="FILE", help="The word vectors of a labeler that was trained with some.")
@field_options
@reading_options
def command(
    model_paths: tuple[str, ...],
    port: int,
    host: str,
    workers: int,
    top: int,
    max_items: int,
    timeout: float,
    check: bool,
    vectors: str | None,
    fields: dict[str, Any],
    reading: dict[str, Any],
) -> None:
    """Answer requests over HTTP.

    `POST /predict` takes a body in any format, and answers with a JSON list of the records of `rk predict --json`.
    A labeler among the models adds its `spans` to each. `GET /health` answers once the models are warm. A body may
    hold 10 MB, unpacked; `--limit bytes=N` changes that. The other reading options apply to every request.
    """
    for package in ("fastapi", "uvicorn"):
        require_package(package, f"rk serve needs {package}")
    from rationalkernels.serving import running
    from rationalkernels.serving.app import make_app
    from rationalkernels.serving.predictor import Predictor, PredictorSettings

    with nullcontext() if check else running.bound(host, port) as listener:
        predictor = Predictor(model_paths, reading, PredictorSettings(fields, vectors, top, max_items))
        with console.without_notes():
            predictor.warm()
            if listener:
                ready = partial(console.say, f"ready on {running.url_of(listener)}")
                running.serve(make_app(predictor, timeout), listener, workers, timeout, ready)
