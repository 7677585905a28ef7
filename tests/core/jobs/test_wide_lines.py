"""Wide, good lines with a few bad stretches, as most real surveys have: levelling must do them no harm."""

from dataclasses import replace

import gravigrid
import numpy as np
import pytest
from gravigrid import Recipe, Source
from helpers.files import read_csv
from helpers.lines import KM, Masses, over_plane, parallel
from helpers.real_lines import single_pass_miss
from helpers.surveys import write_table

MASSES = Masses(120, 8.0, 4)


def fitted(survey, **options):
    return gravigrid.fit(*survey[:4], line=survey.line, time=survey.time, **options)


def misses(field, true, x, y):
    at = field.predict(20 + x / KM, y / KM, 0.0)
    return true(x, y) - at.predicted, at.error


def test_a_ridge_that_one_line_follows_stays_in_the_map():
    def true(x, y):
        return MASSES(x, y) + 60 * np.exp(-((x / 8) ** 2))

    field = fitted(over_plane(parallel(120, 15, 0), true, noise=0.3))
    miss, _ = misses(field, true, np.zeros(50), np.linspace(-50, 50, 50))
    assert abs(miss).max() < 3 and not any("Weighed down" in note for note in field.warnings)


def test_a_seamount_that_one_line_crosses_stays_in_the_map():
    def true(x, y):
        return MASSES(x, y) + 70 * (1 + ((x - 15) ** 2 + (y - 8) ** 2) / 25) ** -1.5

    field = fitted(over_plane(parallel(120, 15, 2), true, noise=0.3))
    assert abs(misses(field, true, np.array([15.0]), np.array([8.0]))[0][0]) < 4
    assert not field.recipe.fitted.lines.bumps


def test_a_bad_second_pass_neither_rings_nor_raises_the_noise_of_the_rest():
    courses = parallel(120, 15, 2)
    survey = over_plane([*courses, [(0.4, -60), (0.4, 60)]], MASSES, noise=0.3)
    bump = 40 * np.exp(-(((survey.lat * KM + 2) / 9) ** 2) / 2) * (survey.line == 100 + len(courses))
    clean, spoiled = fitted(survey), fitted(survey._replace(value=survey.value + bump))
    x, y = np.random.default_rng(0).uniform(-20, 20, (2, 300))
    (before, _), (after, error) = misses(clean, MASSES, x, y), misses(spoiled, MASSES, x, y)
    assert np.std(after) < 2 * np.std(before) and np.mean(abs(after) < 1.96 * error) > 0.88
    assert spoiled.recipe.fitted.lines.noises[0].total < 1.5**2
    assert any(f"line {100 + len(courses)} from" in note for note in spoiled.warnings)


def test_a_lone_cruise_keeps_its_detail_and_is_not_called_useless(tmp_path):
    def true(x, y):
        return 0.5 * x + 25 * np.sin(x / 5) * np.exp(-((x / 60) ** 2))

    course = [(-300, -10), (300, 0), (300, 200)]
    survey = over_plane([course], true, step=3.0, noise=0.3)
    table = write_table(tmp_path / "s.csv", **dict(zip(("lon", "lat", "value", "height", "line", "time"), survey)))
    recipe = gravigrid.run(Recipe((Source(table, "value", line="line"),), cell="0.2deg"), tmp_path / "out")
    nodes = read_csv(tmp_path / "out" / "stations.csv")
    assert np.diff(np.sort(nodes["lon"])).max() * KM < 2 and recipe.fitted.lines.noises[0].filter_km < 5
    assert abs(read_csv(tmp_path / "out" / "levelled.csv")["correction"]).max() < 3
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "Nothing correlated" not in page and 'class="poor"' not in page


def test_the_offset_of_a_second_survey_is_named(tmp_path):
    survey = over_plane(parallel(120, 20, 3), MASSES, noise=0.3)
    is_tie = survey.line > 106
    columns = dict(zip(("lon", "lat", "value", "height", "line"), survey._replace(value=survey.value + 14 * is_tie)))
    source = Source(write_table(tmp_path / "s.csv", **columns, year=1990 + is_tie), "value", survey="year")
    gravigrid.run(Recipe((replace(source, line="line"),), cell="0.2deg"), tmp_path / "out")
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    said = page.partition("Removed as offsets against 1990: the lines of 1991 read ")[2]
    assert float(said.split()[0]) == pytest.approx(14, abs=1)


def test_one_real_pass_is_not_flattened(data):
    mapped, as_it_is = single_pass_miss(2)
    assert mapped < 1.05 * as_it_is
