"""The options of the jobs other than gridding: points, synthesis, comparison and studies."""

from __future__ import annotations

from dataclasses import dataclass

from .option import check_options, option, options_of
from .source import HEIGHT_DATUMS


@dataclass(frozen=True)
class JobOptions:
    # fmt: off
    levelling: bool = option(False, "predict", "flag", "Levelling line",
                             "Take the points in order as a levelling line: predict gravity in mGal, and sum the "
                             "gravity correction to dynamic height differences in m.", advanced=False)
    at_height_datum: str = option("", "predict", "choice", "Their height datum",
                                  "That of the points' heights; by default that of the first stations.",
                                  choices=HEIGHT_DATUMS, advanced=False)
    degree: str = option("2:360", "synth", "text", "Degrees", "The first and the last degree, as in 2:360.",
                         advanced=False)
    validation: str = option("loo", "compare", "choice", "Validation",
                             "Leave out one station at a time, or whole squares, which tests prediction across gaps.",
                             choices={"loo": "Leave-one-out", "blocks": "Spatial blocks"}, advanced=False)
    block: str = option("", "compare", "length", "Block size",
                        "The side of those squares, as in 25km. By default four station spacings.", advanced=False)
    degrees: str = option("", "degree", "text", "Degrees",
                          "The degrees to try, as in 40,80,180,360. By default the usual ones that the model reaches.",
                          advanced=False)
    spacings: str = option("", "spacing", "text", "Spacings",
                           "The spacings to thin to, as in 0.1deg,0.25deg. By default 1 to 6 station spacings.",
                           advanced=False)
    tolerance: float = option(1.0, "parameters", "number", "Tolerance (%)",
                              "How far above the least leave-one-out RMS still counts as near it, in per cent.",
                              least=0.01, most=100, advanced=False)
    spacing: str = option("", "thin", "length", "Spacing",
                          "One station is kept in each square of this side, as in 0.1deg. By default twice the "
                          "station spacing.", advanced=False)
    # fmt: on

    def __post_init__(self) -> None:
        check_options(self)


JOB_OPTIONS = options_of(JobOptions)
