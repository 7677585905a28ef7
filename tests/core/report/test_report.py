"""The report as a client reads it, and the colours that it shares with the map."""

import json
import re

import gravigrid
import numpy as np
import pytest
from gravigrid.core.report.looks import colours_for
from gravigrid.core.report.wording import heading, shown
from helpers.files import FIXED
from helpers.surveys import scattered


def report(folder, lon, lat, value, **options):
    gravigrid.fit(lon, lat, value, **options).grid(folder)
    page = (folder / "report.html").read_text(encoding="utf-8")
    return page, re.sub(r"<[^>]*>", " ", page.partition("</style>")[2])


def test_the_report_opens_with_a_verdict_and_marks_the_suspect(tmp_path):
    lon, lat, value, _ = scattered(400)
    value[7] += 60
    page, text = report(tmp_path, lon, lat, value, covariance="gm3")
    opening = text.partition("Maps")[0]
    assert "predict one another well" in opening and re.search(
        r"The worst, 8, is \d+ times its error too high", opening
    )
    assert not re.search(r"\w_\w|\de[-+]\d", text) and "RMS residual (mGal)" in text
    first_map = page.partition("<svg")[2].partition("</svg>")[0]
    left, top, width, height = map(
        float, re.search(r'<image x="(.*?)" y="(.*?)" width="(.*?)" height="(.*?)"', first_map).groups()
    )
    x, y = map(float, re.search(r'<text x="([\d.]+)" y="([\d.]+)" text-anchor="start">1<', first_map).groups())
    saved = json.loads((tmp_path / "recipe.json").read_text())
    west, east, south, north = saved["results"]["edges"]
    assert (x - left) / width == pytest.approx((lon[7] - west) / (east - west), abs=0.02)
    assert (y - top) / height == pytest.approx((north - lat[7]) / (north - south), abs=0.02)
    assert {path.name for path in tmp_path.iterdir()} == set(saved["files"])


@pytest.mark.parametrize(
    ("count", "cl", "options", "verdict"),
    [
        (200, 0.1, {"covariance": "gm3"}, "hardly predict one another"),
        (200, 12, {**FIXED, "c0": 1.0, "noise": 0.05, "errors": "formal"}, "larger than the stated errors"),
        (20, 60, {"covariance": "gm3"}, "too few stations"),
    ],
)
def test_a_doubtful_map_is_not_passed(tmp_path, count, cl, options, verdict):
    assert verdict in report(tmp_path, *scattered(count, cl=cl)[:3], **options)[1].partition("What to check")[0]


def test_equal_area_colours_share_the_map_evenly_and_signed_ones_centre_on_zero():
    values = np.random.default_rng(0).gamma(3, 5, 20_000)
    equal, linear = (colours_for(values, "field", stretch) for stretch in ("equal-area", "linear"))
    assert np.ptp(np.histogram(equal.share(values), 5)[0]) < 2000 < np.ptp(np.histogram(linear.share(values), 5)[0])
    assert colours_for(values - 3, "signed", "equal-area").share(0.0) == pytest.approx(0.5)
    for awkward in (values, np.full(9, 7.0), np.full(9, np.nan), 980_000 + values / 100, np.append(np.zeros(999), 1)):
        for scale in ("field", "signed", "error"):
            colours = colours_for(awkward, scale, "equal-area")
            at = np.array([value for value, _ in colours.ticks()])
            assert (np.diff(colours.values) > 0).all() and len(at) > 1 and (np.diff(colours.share(at)) > 0).all()


def test_headings_and_numbers_are_for_people():
    assert [heading(name, "m") for name in ("residual_sd", "cl_km_from", "half_distance_km", "No.")] == [
        "Residual, SD (m)",
        "Correlation length, from (km)",
        "Half distance (km)",
        "No.",
    ]
    assert [shown("value", cell) for cell in (5.061e-16, -0.012345, 979_123.46, np.nan)] == [
        "0",
        "−0.0123",
        "979,123.5",
        "",
    ]
