"""What the self-check catches with each safeguard turned off, how near sound maps come to it, and what it costs."""

import time
from contextlib import ExitStack
from dataclasses import replace
from unittest.mock import patch

import gravigrid as api
from gravigrid.core.jobs import solving
from gravigrid.core.solution.gaps import squares_held_out
from helpers.lines import boats_among_stations
from helpers.real_lines import REAL, SAFEGUARDS, held_out_parts, one_pass_and_the_others
from helpers.surveys import DATA, write_table

from .accuracy import surveys
from .measure import gravigrid, has_data, heading, read_table, rms, row

_NODES, _ALL = "limits on nodes and filters", "all for lines"


def _cases():
    """By name: a function that fits, the places and values to score on, and the safeguards that it rests on."""
    one, others = one_pass_and_the_others(0)
    cruise = REAL["rc2107"]()
    out = held_out_parts(cruise, 1)["hours"]
    named, in_no_order, truth = (
        read_table(DATA.parent / "faults" / "wide-flights" / f"{each}.csv") for each in ("named", "sorted", "truth")
    )

    def columns(table):
        return [table[key] for key in ("lon", "lat", "value", "height")]

    deep = REAL["ew0102"]()
    return {
        "Victoria, one pass": (one.fitted, others[:4], ["limits on the lines' errors", _ALL]),
        "rc2107, hours held out": (cruise.where(~out).fitted, cruise.where(out)[:4], [_NODES, _ALL]),
        "ew0102, at its samples": (deep.fitted, deep.where(slice(None, None, 30))[:4], [_NODES, _ALL]),
        "wide-flights, named": (
            lambda: api.fit(*columns(named), line=named["line"]),
            columns(truth),
            ["limits on the lines' errors", _NODES, "bumps", "local roughness", _ALL],
        ),
        "wide-flights, sorted": (lambda: api.fit(*columns(in_no_order)), columns(truth), ["finding tracks"]),
    }


def _without_safeguards():
    heading("Survey", "turned off", "RMS of the first map (mGal)", "the self-check finds", "RMS of the map given")
    for name, (fitted, (lon, lat, value, height), safeguards) in _cases().items():
        for safeguard in ["nothing", *safeguards]:
            with ExitStack() as stack:
                for target, stand_in in SAFEGUARDS.get(safeguard, {}).items():
                    stack.enter_context(patch(target, stand_in))
                field = fitted()
                faults = field.recipe.fitted.first_faults or field._solution.faults
                given = first = rms(value - field.predict(lon, lat, height).predicted)
                if faults == ("equations",):
                    first = "singular"
                elif faults:
                    stack.enter_context(patch.object(solving, "safer_plan", lambda *_: None))
                    first = rms(value - fitted().predict(lon, lat, height).predicted)
            row(name, safeguard, first, ", ".join(faults) or "nothing", given)


def _with_score_alone(solution, progress):
    held_out = squares_held_out(solution, progress)
    return replace(solution, blocks=held_out and held_out[1])


def _cost(folder):
    """The report's score of whole squares is made by the self-check, so a run without that still makes the score."""
    heading("Survey", "nearest a limit, as a share of it", "seconds to a grid", "without the self-check", "ratio")
    cases = {name: (columns[:3], {}) for name, (columns, heights) in surveys().items() if not heights}
    for name in ("Kauring", "ew0007", "rc2107"):
        samples = REAL[name]()
        cases[name] = samples[:4], {"line": samples.line, "time": samples.time}
    for name, (columns, options) in cases.items():

        def gridded(columns=columns, options=options):
            start = time.perf_counter()
            field = api.fit(*columns, **options)
            field.grid(folder / "cost", overwrite=True)
            return time.perf_counter() - start, field

        checked, unchecked = [], []
        for _ in range(1 if options else 5):
            seconds, field = gridded()
            checked.append(seconds)
            with patch.object(solving, "self_checked", _with_score_alone):
                unchecked.append(gridded()[0])
        nearest = max(each.found / each.limit for each in field._solution.checks)
        row(name, nearest, min(checked), min(unchecked), min(checked) / min(unchecked))


def _boats(folder):
    columns = boats_among_stations(201)
    table = write_table(folder / "boats.csv", **dict(zip(("lon", "lat", "value", "height"), columns)))
    heading(f"3,000 stations and {columns.shape[1] - 3000:,} rows of a boat", "seconds to a grid")
    for name, flags in (("as tracks", ""), ("as points", "--line none")):
        job = "grid", table, f"--value value --height height --cell 200m {flags} -o", folder / "boats"
        row(name, min(gravigrid(*job)[0] for _ in range(2)))


def run(folder):
    _boats(folder)
    if has_data():
        _cost(folder)
        _without_safeguards()
