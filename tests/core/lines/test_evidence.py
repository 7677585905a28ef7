"""What crossings and repeats show of the lines' errors, and what the lines show of the field's roughness."""

import numpy as np
import pytest
from gravigrid.core.base.geometry import Points
from gravigrid.core.lines.meetings import find_meetings, shown_error
from gravigrid.core.lines.roughness import Roughness
from helpers.lines import KM, observations_of, over_plane, parallel

USUAL = 1.0


def shown(survey):
    observations = observations_of(survey)
    return shown_error(observations, find_meetings(observations, observations.residual), 0, USUAL)


def test_a_crossing_shows_the_difference_of_two_biases_on_any_slope():
    survey = over_plane(parallel(100, 20, 3), lambda x, y: 2 * x - 3 * y)
    biases = np.random.default_rng(0).normal(0, 5, 9)
    observations = observations_of(survey._replace(value=survey.value + biases[survey.line - 100]))
    meetings = find_meetings(observations, observations.residual)
    meetings = meetings.where(meetings.of_field < 1.01 * meetings.of_field.min())
    expected = biases[observations.line[meetings.own]] - biases[observations.line[meetings.other]]
    assert len(expected) >= 12 and meetings.difference == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize("size", [0.5, 3.0, 12.0])
def test_the_shown_error_is_that_of_the_lines_even_with_a_wild_one(size):
    survey = over_plane(parallel(200, 10, 6), lambda x, y: 10 * np.sin(x / 30) * np.cos(y / 40))
    biases = np.random.default_rng(1).normal(0, size, 27)
    true = biases.std()
    biases[5] += 100
    assert shown(survey._replace(value=survey.value + biases[survey.line - 100])) == pytest.approx(true, rel=0.35)


def test_a_ridge_along_wide_lines_is_no_evidence():
    def field(x, y):
        return 80 * np.exp(-((x / 12) ** 2)) + 20 * np.sin(y / 15)

    assert shown(over_plane(parallel(200, 20, 0), field)) == pytest.approx(USUAL, rel=0.3)


def test_the_roughness_follows_the_amplitude_of_the_waves():
    survey = over_plane(parallel(300, 30, 0), lambda x, y: np.where(y > 0, 10, 1) * np.sin(y / 3))
    observations = observations_of(survey)
    roughness = Roughness(observations, [6.0, 500.0], np.ones(len(observations), bool))
    rough, calm = roughness(Points.at(np.array([20.0, 20.0]), np.array([90, -90]) / KM).xyz)
    # Half of the survey has a hundred times the other's mean square, so it has about twice the whole survey's.
    assert rough[0] ** 2 == pytest.approx(2, rel=0.15) and calm[0] < 0.4 * rough[0]
    assert rough[1] == calm[1] == 1
