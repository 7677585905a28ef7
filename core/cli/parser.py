"""The command line's syntax, built from the shared option definitions."""

from __future__ import annotations

import argparse
import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NoReturn

from ..base.errors import GravigridError
from ..recipe.adjustment import ADJUSTMENT_OPTIONS, AdjustmentRecipe
from ..recipe.choices import OPTIONS, REDUCTION_OPTIONS
from ..recipe.job_options import JOB_OPTIONS, JobOptions
from ..recipe.option import Option
from ..recipe.recipe import Recipe
from ..recipe.source import SOURCE_OPTIONS, Source

COMMANDS = {
    "adjust": "Adjust the readings of gravimeters to stations with gravity and errors.",
    "grid": "Grid stations to anomaly and error rasters.",
    "predict": "Predict at points, or along a levelling line.",
    "synth": "Evaluate a gravity model at points.",
    "check": "Flag suspect stations and estimate survey offsets, without a grid.",
    "compare": "Validate the four predictors on the same stations.",
    "study": "Study the trend's degree, the station spacing or the covariance parameters.",
    "convert": "Convert between observed gravity, free-air, Bouguer and isostatic anomalies.",
    "thin": "Keep one station per square.",
    "run": "Repeat a saved recipe.",
    "demo": "Write a small synthetic survey and its DEM to try things on.",
}
POINT_COLUMNS = ("lon", "lat", "height", "height_unit", "station_crs", "layer")
_WRITE_A_FILE = ("predict", "synth", "convert", "thin")
_MANY_OPTIONS = ("grid", "predict", "check", "compare", "study")
_OFTEN = ("lon", "lat", "station_crs", "formats", "extras")


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        super().__init__(allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **settings)
        # So that a region such as -108/-105/31/35 is taken for a value.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        raise GravigridError(f"{message}. See '{self.prog} --help'.")


_EXAMPLES = """examples:
  gravigrid demo -o demo
  gravigrid adjust day1.txt day2.txt --base BM1=979123.456 --positions gnss.csv -o network
  gravigrid grid demo/synthetic-stations.csv --value anomaly -o map
  gravigrid grid survey.csv --value g --quantity gravity --height h --dem dem.tif --predict complete-bouguer -o map
  gravigrid grid survey.csv --value free_air --height h --predict geoid --formats gtg -o geoid
  gravigrid predict survey.csv --value anomaly --at points.csv -o predicted.csv
"""


class _AllOptions(argparse.Action):
    def __call__(
        self, parser: argparse.ArgumentParser, namespace: Any, values: Any, option_string: str | None = None
    ) -> None:
        build_parser(everything=True).parse_args([parser.prog.split()[-1], "--help"])


def build_parser(everything: bool = False) -> argparse.ArgumentParser:
    """Unless it is to show `everything`, a command's help has only the options that the dock shows unfolded."""
    purpose = "Gravity and geoid grids by least-squares collocation."
    parser = _Parser(prog="gravigrid", description=f"{purpose}\n\n{_EXAMPLES}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, purpose in COMMANDS.items():
        examples = [line for line in _EXAMPLES.splitlines() if f"gravigrid {name} " in line]
        description = "\n".join([purpose, *["\nexamples:"] * bool(examples), *examples])
        command = commands.add_parser(name, help=purpose, description=description)
        if name == "study":
            command.add_argument("study", choices=("degree", "spacing", "parameters"))
        if name == "run":
            command.add_argument("recipe", metavar="RECIPE.json")
        elif name == "adjust":
            command.add_argument("files", nargs="+", metavar="FILE", help="A meter's own file, or a field book.")
        elif name == "demo":
            command.add_argument(
                "--meter", action="store_true", help="Write a gravimeter's file and its positions too."
            )
        else:
            many = name not in ("synth", "convert", "thin")
            command.add_argument("files", nargs="+" if many else 1, metavar="POINTS" if name == "synth" else "STATIONS")
        command.add_argument("-o", "--output", required=True, metavar="OUT.csv" if name in _WRITE_A_FILE else "DIR")
        command.add_argument("--overwrite", action="store_true", help="Replace earlier results.")
        _add_options(command, name)
        command.add_argument("--help-all", action=_AllOptions, nargs=0, help="Show every option.")
        if name in _MANY_OPTIONS:
            command.usage = f"%(prog)s {'STUDY ' * (name == 'study')}STATIONS... --value COLUMN [options] -o OUTPUT"
            for action in command._actions if not everything else ():
                described = {**OPTIONS, **SOURCE_OPTIONS}.get(action.dest)
                action.help = (
                    argparse.SUPPRESS if described and described.advanced and action.dest not in _OFTEN else action.help
                )
    return parser


def _add_options(command: argparse.ArgumentParser, name: str) -> None:
    if name in ("run", "demo"):
        return
    if name == "adjust":
        _add(command, ADJUSTMENT_OPTIONS.values())
        return
    columns = {"synth": (*POINT_COLUMNS, "quantity"), "thin": ("lon", "lat", "station_crs", "layer")}.get(
        name, SOURCE_OPTIONS
    )
    title = "columns (a name, or a number from 1; once for all files, or once for each)"
    _add(command.add_argument_group(title), (SOURCE_OPTIONS[key] for key in columns), action="append")
    steps = ("degree", "spacing", "parameters") if name == "study" else (name,)
    own = command.add_argument_group(name)
    _add(own, (each for each in JOB_OPTIONS.values() if each.step in steps))
    if name == "predict":
        own.add_argument("--at", required=True, metavar="POINTS", help="The points to predict at.")
        for key in POINT_COLUMNS:
            flag = "--at-" + key.removeprefix("station_").replace("_", "-")
            own.add_argument(
                flag,
                dest=f"at_{key}",
                metavar=key.rpartition("_")[2].upper(),
                help=f"The points' {SOURCE_OPTIONS[key].flag}.",
            )
    few = {"synth": ("model",), "convert": REDUCTION_OPTIONS, "thin": ()}.get(name)
    if few is not None:
        _add(own, (OPTIONS[key] for key in few))
        return
    for step in ("stations", "trend", "covariance", "grid"):
        _add(command.add_argument_group(step), (each for each in OPTIONS.values() if each.step == step))


def _add(group: Any, options: Iterable[Option], **extra: Any) -> None:
    for each in options:
        default = f" Default: {each.default}." if each.default not in (None, "", (), False) else ""
        text = (each.help + default).replace("%", "%%")
        if each.kind == "flag":
            group.add_argument(each.flag, action="store_true", default=None, help=text)
        else:
            shape = ("," if each.kind == "choices" else "|").join(each.choices) or (
                "FILE" if each.is_file else each.kind.upper() + "|auto" * each.or_auto
            )
            action = {"action": "append"} if each.is_repeatable else extra
            group.add_argument(each.flag, metavar=shape, help=text, **action)


def recipe_from(arguments: argparse.Namespace) -> Recipe:
    given, files = vars(arguments), getattr(arguments, "files", [])
    columns = {}
    for name, each in SOURCE_OPTIONS.items():
        values = given.get(name) or [""]
        if len(values) == 1 and each.kind != "crs" and len(files) > 1 and values[0].count(",") == len(files) - 1:
            values = values[0].split(",")
        if len(values) not in (1, len(files)):
            raise GravigridError(
                f"{each.flag} is given {len(values)} times for {len(files)} files. Give it once, or once for each."
            )
        columns[name] = values * (len(files) // len(values))
    sources = tuple(
        Source(path, **{name: values[index] for name, values in columns.items()}) for index, path in enumerate(files)
    )
    return replace(Recipe(**{name: given[name] for name in OPTIONS if name in given}), sources=sources)


def adjustment_from(arguments: argparse.Namespace) -> AdjustmentRecipe:
    return AdjustmentRecipe(arguments.files, **{name: getattr(arguments, name) for name in ADJUSTMENT_OPTIONS})


def job_options_from(arguments: argparse.Namespace) -> JobOptions:
    return JobOptions(**{name: getattr(arguments, name) for name in JOB_OPTIONS if hasattr(arguments, name)})
