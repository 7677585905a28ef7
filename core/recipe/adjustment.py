"""The options of a network adjustment, and its recipe as JSON."""

from __future__ import annotations

import json
import os
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, Callable

from ..base.errors import GravigridError
from ..base.swapping import finish_interrupted
from .document import ADJUSTMENT_FORMAT, portable_path, read_document
from .option import check_options, option, options_of

_VERSION = 1
_TIDES = {
    "auto": "Longman's, if the readings lack it",
    "longman": "Longman's",
    "none": "Leave the readings as they are",
}


@dataclass(frozen=True)
class AdjustmentRecipe:
    """The meters' files, and what is known besides."""

    files: tuple[str, ...] = ()
    # fmt: off
    base: str = option("", "adjust", "text", "Bases",
                       "A station whose gravity is known, as NAME=MGAL or NAME=MGAL+-SIGMA; or a table of them with "
                       "the columns station, gravity and perhaps sigma. Without any the result is relative.",
                       advanced=False, empty="none", is_repeatable=True)
    positions: str = option("", "adjust", "file", "Positions",
                            "A table with the stations' names, coordinates and heights. By default the meter's own "
                            "positions are taken.", advanced=False, empty="the meter's own")
    dial_table: str = option("", "adjust", "file", "Dial table",
                             "For the field book of a LaCoste & Romberg: the counter's readings and their values in "
                             "mGal. With several meters, each file's name holds its meter's.",
                             advanced=False, empty="none", is_repeatable=True)
    positions_crs: str = option("", "adjust", "crs", "CRS of the positions", "If they are not in WGS 84 degrees.")
    scale: str = option("", "adjust", "text", "Scale",
                        "The factor that turns readings into mGal, for all meters or as METER=FACTOR. By default it "
                        "is estimated where bases or other meters determine it, and is else 1.", is_repeatable=True)
    utc_offset: float | None = option(None, "adjust", "number", "Clock less UTC (h)",
                                      "By how many hours the clock was ahead of UTC. By default the file tells it, or "
                                      "its tide, or the repeats.", least=-14, most=14)
    tide: str = option("auto", "adjust", "choice", "Tide",
                       "A meter's own correction is replaced by Longman's. Auto adds none where the repeats show that "
                       "the readings are free of the tide.", choices=_TIDES)
    exclude: str = option("", "adjust", "text", "Exclude",
                          "An occupation to leave out, by its key in occupations.csv and with a reason, as in "
                          "F1:35=knocked.", empty="none", is_repeatable=True)
    # fmt: on

    def __post_init__(self) -> None:
        object.__setattr__(self, "files", tuple(map(os.fspath, self.files)))
        check_options(self)

    def entries(self, name: str) -> list[str]:
        """Those of an option that may be repeated. In a field of one line, semicolons part them."""
        found: list[str] = []
        for line in getattr(self, name).split("\n"):
            found += [line] if os.path.exists(line) else line.split(";")
        return [each.strip() for each in found if each.strip()]

    @property
    def paths(self) -> list[str]:
        """Of all that is read."""
        tables = [each for each in self.entries("base") if _is_path(each)]
        return [*self.files, *tables, *self.entries("dial_table"), *[self.positions] * bool(self.positions)]

    def with_paths(self, change: Callable[[str], str]) -> AdjustmentRecipe:
        return replace(
            self,
            files=tuple(map(change, self.files)),
            base="\n".join(change(each) if _is_path(each) else each for each in self.entries("base")),
            positions=self.positions and change(self.positions),
            dial_table="\n".join(map(change, self.entries("dial_table"))),
        )


ADJUSTMENT_OPTIONS = options_of(AdjustmentRecipe)


def _is_path(base: str) -> bool:
    return "=" not in base or os.path.exists(base)


def save_adjustment(recipe: AdjustmentRecipe, path: Path, home: Path, results: dict[str, Any]) -> None:
    """`home` is the folder in which the file will lie."""
    settings = asdict(recipe.with_paths(lambda each: portable_path(each, home)))
    document = {"format": ADJUSTMENT_FORMAT, "version": _VERSION, **settings, "results": results}
    path.write_text(json.dumps(document, indent=2, ensure_ascii=False) + "\n", encoding="utf-8")


def load_adjustment(path: str | Path) -> AdjustmentRecipe | None:
    """None if the file is another kind of recipe. Relative paths in it count from its own folder."""
    finish_interrupted(Path(path).parent)
    document = read_document(path)
    if not isinstance(document, dict) or document.get("format") != ADJUSTMENT_FORMAT:
        return None
    if document.get("version") != _VERSION:
        raise GravigridError(f"{path} is from a newer Gravigrid, or damaged. Update Gravigrid to open it.")
    settings = {name: value for name, value in document.items() if name not in ("format", "version", "results")}
    try:
        recipe = AdjustmentRecipe(**settings)
    except (TypeError, GravigridError) as error:
        raise GravigridError(f"{path} is damaged: {error}") from error
    return recipe.with_paths(lambda each: os.path.join(Path(path).absolute().parent, each))
