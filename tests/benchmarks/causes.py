"""How often the inspector names the cause of a planted blunder, and what it makes of real peaks."""

from collections import Counter

from gravigrid.core.report.inspection import BLUNDERS, Inspector
from helpers.planting import KINDS, causes_at, planted, real_survey, reviewed, ten_highest

from .measure import has_data, heading, row

# Seeds 0 to 4 of Clear Lake chose the constants, and New Mexico as it is the tails of the heights.
SEEDS = range(200, 210)
CASES = (
    ("Clear Lake, free-air", True),
    ("Clear Lake, free-air", False),
    ("Clear Lake, observed", True),
    ("Clear Lake, observed", False),
    ("New Mexico", True),
    ("New Mexico", False),
    ("Northern Ireland", False),
)


def run(folder):
    if not has_data():
        return
    names = "Planted", "Right", "Wrong cause", "Called real", "Unknown", "Not flagged", "Right in each draw", "Guessed"
    heading("Survey", "DEM", *names)
    for name, with_dem in CASES:
        row(name, "yes" if with_dem else "no", *_scores(folder, real_survey(name, with_dem)))

    heading("As it is", "DEM", "Ten highest stations", "All suspects")
    for name, with_dem in (("New Mexico", True), ("New Mexico", False), ("Southern Africa", False)):
        survey = real_survey(name, with_dem)
        review = reviewed(folder, survey.columns, survey.quantity, **survey.options)
        inspector = Inspector(review)
        suspects = [inspector.inspect(each).cause for each in inspector.to_review()]
        row(name, "yes" if with_dem else "no", _tally(causes_at(review, ten_highest(survey))), _tally(suspects))


def _scores(folder, survey):
    counts, draws, guessed = Counter(), [], 0
    for seed in SEEDS:
        columns, rows = planted(survey.columns, seed, survey.kinds)
        *causes, of_no_kind = causes_at(reviewed(folder, columns, survey.quantity, **survey.options), rows)
        outcomes = [
            "right" if cause == KINDS[kind] else "wrong" if cause in BLUNDERS else cause
            for kind, cause in zip(survey.kinds, causes)
        ]
        counts.update(outcomes)
        draws.append(outcomes.count("right"))
        guessed += of_no_kind in BLUNDERS
    shares = [counts[each] for each in ("right", "wrong", "real")]
    shares += [counts["unknown"] + counts["dem"], counts["sound"] + counts["skipped"]]
    return sum(counts.values()), *shares, " ".join(map(str, draws)), f"{guessed} of {len(SEEDS)}"


def _tally(causes):
    words = {"sound": "not flagged", "dem": "DEM or position"}
    return ", ".join(f"{count} {words.get(cause, cause)}" for cause, count in Counter(causes).most_common())
