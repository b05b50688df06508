"""`rk tune`: the kernel and the C that do best on held-out items."""

import json
import logging
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import click

from rationalkernels.cli import console, flags, training
from rationalkernels.cli.evaluate import FIGURES
from rationalkernels.cli.reading import reading_options
from rationalkernels.cli.train import summary

if TYPE_CHECKING:
    from rationalkernels.learn.files import TrainingFiles
    from rationalkernels.learn.training import TrainingSettings
    from rationalkernels.learn.tuning.search import Search, SearchLimits, Trial
    from rationalkernels.learn.tuning.space import Number

_OWNER_WIDTH = 60


def _names(_context: click.Context, _option: click.Parameter, given: tuple[str, ...]) -> list[str]:
    return [name.strip() for names in given for name in names.split(",")]


def _ranges(_context: click.Context, _option: click.Parameter, given: tuple[str, ...]) -> dict[str, Any]:
    ranges = []
    for text in given:
        name, _, ends = text.partition("=")
        try:
            low, high = map(float, ends.split(":"))
        except ValueError:
            raise click.BadParameter(f"{text!r} is not NAME=LOW:HIGH, as in decay=0.1:0.9.") from None
        ranges.append((name.strip(), (low, high)))
    return flags.by_name(ranges)


@click.command("tune")
@click.option(
    "-k",
    "--kernel",
    metavar="KERNEL",
    help="Where the search starts: an expression or a grammar file.  [default: as for `rk train`]",
)
@click.option(
    "--time", metavar="DURATION", help="Stop after 90s, 10m or 2h.  [default: 5m, unless --trials is given]"
)
@click.option(
    "--trials", type=int, metavar="N", help="Stop after N trials.  [default: 200, unless --time is given]"
)
@click.option(
    "--fix", metavar="NAME,...", multiple=True, callback=_names, help="Leave these numbers as they are."
)
@click.option(
    "--only",
    metavar="NAME,...",
    multiple=True,
    callback=_names,
    help="Search just these numbers, and those with a --range.",
)
@click.option(
    "--range",
    "ranges",
    metavar="NAME=LOW:HIGH",
    multiple=True,
    callback=_ranges,
    help="Search a number in this range.  [default: around its start]",
)
@click.option("--list", "lists", is_flag=True, help="List the numbers' names and ranges, and do not search.")
@click.option("--seed", type=int, default=0, metavar="N", help="The seed of the search.  [default: 0]")
@flags.output("Also train the best, and write this model file.", "MODEL")
@training.data_options
@training.model_options
@reading_options
def command(
    files: "TrainingFiles",
    kernel: str | None,
    time: str | None,
    trials: int | None,
    fix: list[str],
    only: list[str],
    ranges: Mapping[str, tuple[float, float]],
    lists: bool,
    seed: int,
    output: str | None,
    as_json: bool,
    reading: dict[str, Any],
    **values: Any,
) -> None:
    """Search a kernel's numbers, the weights of its sums, and C.

    Trials are judged on folds or on --dev. The best expression is printed, and after a # the other flags to give
    `rk train`. It is never worse there than the start. One -C is where its search starts. --json lists every trial.
    """
    from rationalkernels.learn.files import fit_and_count, read_training
    from rationalkernels.learn.tuning.function import changed_settings
    from rationalkernels.learn.tuning.proposals import require_optuna
    from rationalkernels.learn.tuning.search import Search, SearchLimits

    require_optuna()
    budget = SearchLimits.of(time, trials, seed)
    model = training.estimator(kernel, **values)
    given = model.settings
    examples, dev = read_training(model, files, reading)
    search = Search(examples, dev, given, fix, only, ranges)
    if lists:
        _print_numbers(search.numbers)
        return
    try:
        _run(search, budget, given)
    finally:  # After Ctrl-C too.
        if search.trials:
            print(_as_json(search, given) if as_json else _line(search.best, given), flush=True)
    best = search.best
    comparison = "none beat the start" if best.number == 1 else f"the best is trial {best.number}"
    console.say(f"{search.tried:,} trials in {search.seconds:.0f} s; {comparison}: {_figures(best)}")
    del search  # Its matrices are of no more use.
    if output:
        model.set_params(**changed_settings(given, best.settings))
        count = fit_and_count(model, examples, dev, console.progress)
        model.save(output)
        console.say(f"wrote {output}: {count:,} items, {summary(model)}")


def _run(search: "Search", budget: "SearchLimits", given: "TrainingSettings") -> None:
    """Each improvement is shown in full at once, so that it outlasts a process that is killed."""
    if names := [number.name for number in search.numbers if number.low < number.high]:
        console.say(f"searching {', '.join(names[:30])}{', ...' * (len(names) > 30)}")
    else:
        console.say("every number is fixed, so only the start is tried")
    with console.progress("tuning") as progress:
        for trial in search.run(budget):
            if trial is not None:
                level = logging.INFO if trial is search.best else logging.DEBUG
                name = "the start" if trial.number == 1 else f"trial {trial.number}"
                heading = f"{name}, at {search.seconds:.0f} s: {_figures(trial)}"
                console.log.log(level, "%s\n  %s", heading, _line(trial, given))
            share = max(search.tried / budget.trials, search.seconds / budget.seconds)
            progress(math.floor(1000 * min(share, 1)), 1000)


def _figures(trial: "Trial") -> str:
    figures = trial.judgement.figures
    return ", ".join(f"{FIGURES[name][0]} {value:{FIGURES[name][1]}}" for name, value in figures.items())


def _flags(trial: "Trial", given: "TrainingSettings") -> list[str]:
    """What `rk train` needs besides -k and the flags that this command was given."""
    from rationalkernels.learn.tuning.function import changed_settings

    changes = changed_settings(given, trial.settings)
    del changes["kernel"]
    words = ["-C", repr(changes.pop("C")).removesuffix(".0")]
    for name, value in changes.items():
        words += [f"--no-{name}"] if value is False else [f"--{name}", value]
    return words


def _line(trial: "Trial", given: "TrainingSettings") -> str:
    """The flags stand in a comment, so that the whole line is still a KERNEL expression."""
    return f"{trial.settings.kernel!r}  # {' '.join(_flags(trial, given))}"


def _as_json(search: "Search", given: "TrainingSettings") -> str:
    from rationalkernels.learn.tuning.function import as_row

    best = {**as_row(search.best), "flags": _flags(search.best, given)}
    return json.dumps({**best, "trials": list(map(as_row, search.trials))}, indent=2, ensure_ascii=False)


def _print_numbers(numbers: "list[Number]") -> None:
    print("name\tstart\trange\tin")
    for number in numbers:
        span = f"{number.low:g}:{number.high:g}" if number.low < number.high else "fixed"
        print(f"{number.name}\t{number.start:g}\t{span}\t{_shortened(number.owner)}".rstrip())


def _shortened(expression: str) -> str:
    """An operation's own numbers stand at one end of its expression."""
    half = _OWNER_WIDTH // 2
    return (
        expression if len(expression) <= _OWNER_WIDTH + 3 else f"{expression[:half]}...{expression[-half:]}"
    )
