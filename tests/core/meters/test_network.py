"""The adjustment against plain least squares, against generated truth, and with blunders put in."""

from dataclasses import replace

import numpy as np
import pytest
from gravigrid import GravigridError
from gravigrid.core.base.notes import doubts_in
from gravigrid.core.meters.network import Adjusted, with_extra_variance
from helpers.meters import adjust, generated, misses, write_cg5, write_cg6


def only(book, which):
    columns = {name: column[which] for name, column in vars(book).items() if name != "truth"}
    return replace(book, **columns)


def repeated_occupation(book):
    """One in the middle of the second day, of a station that has at least three."""
    counts = np.bincount(book.station[::3])
    own = (book.day == 1) & (counts[book.station] >= 3) & (book.station > 0)
    return book.occupation[own][own.sum() // 2]


def test_gravity_and_errors_are_those_of_dense_least_squares(tmp_path):
    solution = adjust(write_cg5(tmp_path / "a.txt", generated(0)), base="0=0")[0].solution
    network = solution.network
    loops = np.eye(network.loops)[network.loop]
    design = np.hstack([np.eye(30)[network.station][:, 1:], loops, loops * network.hours[:, None]])
    covariance = np.linalg.inv(design.T @ (design / solution.variance[:, None]))
    unknowns = covariance @ design.T @ ((network.reading - 3000) / solution.variance)
    assert solution.gravity[1:] == pytest.approx(unknowns[:29], abs=1e-5)
    assert solution.drift == pytest.approx(unknowns[-network.loops :], abs=1e-6)
    assert solution.sigma[1:] == pytest.approx(np.sqrt(covariance.diagonal()[:29]), rel=0.01)


def test_an_occupation_left_out_in_closed_form_is_one_left_out_in_fact(tmp_path):
    solution = adjust(write_cg5(tmp_path / "a.txt", generated(1)), base="0=0")[0].solution
    miss, _ = solution.left_out()
    for index in np.flatnonzero(np.isfinite(miss))[::7]:
        without = Adjusted(with_extra_variance(solution.network, np.array([index]), np.inf), solution.model)
        assert without.residual[index] == pytest.approx(miss[index], abs=1e-5)


@pytest.mark.parametrize("noise", [0.003, 0.02])
def test_the_truth_lies_in_the_band_and_sound_networks_raise_no_doubt(tmp_path, noise):
    inside, suspects = [], 0
    for seed in range(15):
        book = generated(seed, noise=noise)
        adjustment, findings = adjust(write_cg5(tmp_path / "a.txt", book), base="0=0")
        miss, sigma = misses(findings, book)
        inside.append(abs(miss) < 1.96 * sigma)
        suspects += adjustment.is_suspect.sum()
        assert not doubts_in(findings.warnings) and not adjustment.solution.network.tares
    assert 0.91 < np.mean(inside) < 0.99 and suspects <= 3


def test_more_readings_of_an_occupation_do_not_shrink_its_error(tmp_path):
    sigmas = []
    for readings in (1, 20):
        book = generated(2, stations=100, days=12, readings=readings)
        sigmas.append(np.median(misses(adjust(write_cg5(tmp_path / "a.txt", book), base="0=0")[1], book)[1]))
    assert sigmas[1] == pytest.approx(sigmas[0], rel=0.3)


@pytest.mark.parametrize("seed", range(4))
def test_a_tare_is_found_and_spoils_no_station_in_silence(tmp_path, seed):
    book = generated(seed, repeats=8)
    today = book.occupation[book.day == 2]
    book.value[(book.day == 2) & (book.occupation > np.median(today))] += 0.4
    adjustment, findings = adjust(write_cg5(tmp_path / "a.txt", book), base="0=0")
    miss, sigma = misses(findings, book)
    assert adjustment.solution.tares == pytest.approx([0.4], abs=0.04) and "a tare" in adjustment.causes
    assert (abs(miss) < 4 * sigma).all() and np.median(sigma) < 0.01


def test_a_wrong_name_is_found_with_the_right_one(tmp_path):
    book = generated(3, repeats=8)
    wrong = book.occupation == repeated_occupation(book)
    right = book.station[wrong][0]
    counts = np.bincount(book.station[::3])
    near = book.station[abs(book.occupation - book.occupation[wrong][0]) <= 1]
    book.station[wrong] = next(each for each in np.flatnonzero(counts >= 2) if each and each not in near)
    adjustment, findings = adjust(write_cg5(tmp_path / "a.txt", book), base="0=0")
    assert adjustment.causes[adjustment.is_suspect].tolist() == [f"a wrong name: it fits {right}"]
    assert abs(misses(findings, book)[0]).max() < 0.025


def test_an_excluded_occupation_counts_as_if_it_were_not_there(tmp_path):
    book = generated(4, repeats=8)
    bad = book.occupation == repeated_occupation(book)
    book.value[bad] += 0.1
    path = write_cg5(tmp_path / "a.txt", book)
    adjustment, _ = adjust(path, base="0=0")
    (key,) = np.array(adjustment.observed.keys)[adjustment.is_suspect]
    excluded = adjust(path, base="0=0", exclude=f"{key}=knocked")[1]
    without = adjust(write_cg5(tmp_path / "b.txt", only(book, ~bad)), base="0=0")[1]
    assert misses(excluded, book)[0] == pytest.approx(misses(without, book)[0], abs=3e-4)
    assert excluded.tables["Suspect and excluded occupations"]["excluded"].tolist() == ["knocked"]
    with pytest.raises(GravigridError, match="'F2:5' is the key of no occupation"):
        adjust(path, exclude="F2:5")


def test_scales_come_from_the_bases_from_another_meter_or_from_the_user(tmp_path):
    book = generated(5)
    book.value += 0.004 * book.truth[book.station]
    far = int(abs(book.truth).argmax())
    path = write_cg6(tmp_path / "a.dat", book)
    assert adjust(path, base=["0=0", f"{far}={book.truth[far]}"])[0].scale == pytest.approx([1 / 1.004], abs=5e-4)
    assert abs(misses(adjust(path, base="0=0", scale=1 / 1.004)[1], book)[0]).max() < 0.025
    sound = write_cg6(tmp_path / "b.dat", generated(5), meter=2)
    assert adjust(path, sound, base="0=0", scale="2=1")[0].scale == pytest.approx([1 / 1.004, 1], abs=2e-4)
    assert any("do not determine the scale" in note for note in adjust(path, base="0=0")[1].warnings)
    with pytest.raises(GravigridError, match="no meter 9 to scale"):
        adjust(path, scale="9=1")


def test_a_wrong_base_is_named(tmp_path):
    book = generated(6, repeats=8)
    bases = [f"{each}={book.truth[each] + 0.2 * (each == 3):.4f}+-0.005" for each in range(6)]
    findings = adjust(write_cg5(tmp_path / "a.txt", book), base=bases)[1]
    assert any(note.startswith("Base 3 is given +0.") for note in findings.warnings)


def test_an_open_loop_and_a_part_without_a_tie_are_named(tmp_path):
    book = generated(7, repeats=0)
    book = only(book, book.occupation != book.occupation[book.day == 1][-1])
    book.station[(book.day == 3) & (book.station == 0)] = 99
    findings = adjust(write_cg5(tmp_path / "a.txt", book), base="0=0")[1]
    table = findings.tables["Stations"]
    assert {"a loop does not close", "a part of the network is not tied"} <= set(doubts_in(findings.warnings))
    assert findings.tables["Loops"]["closed"].tolist() == [True, False, True, True]
    assert set(table["station"][np.isnan(table["gravity"])]) == set(map(str, book.station[book.day == 3]))
    tied = np.isfinite(table["gravity"])
    miss = table["gravity"][tied] - book.truth[table["station"][tied].astype(np.int64)]
    assert (abs(miss) < 3.5 * table["sigma"][tied]).all()


def test_without_a_base_the_result_says_that_it_is_relative(tmp_path):
    book = generated(8)
    findings = adjust(write_cg5(tmp_path / "a.txt", book))[1]
    assert doubts_in(findings.warnings) == ["gravity is relative"] and abs(misses(findings, book)[0]).max() < 0.025


def test_numbers_that_restart_on_each_line_are_told_from_those_that_do_not(tmp_path):
    book = generated(9, repeats=0, stations=29)
    numbers = np.where(book.station == 0, 0, (book.station - 1) % 7 + 1)
    table = adjust(write_cg5(tmp_path / "a.txt", book, lines=book.day + 1, stations=numbers), base="0=0")[1].tables
    found = dict(zip(table["Stations"]["station"], table["Stations"]["gravity"]))
    assert len(found) == 29 and found["3/2"] == pytest.approx(book.truth[16], abs=0.025)
    book = generated(9)
    findings = adjust(write_cg5(tmp_path / "a.txt", book, lines=book.day + 1), base="0=0")[1]
    assert len(findings.tables["Stations"]["station"]) == 30


@pytest.mark.parametrize("count", [1, 2, 4])
def test_a_few_readings_give_a_result(tmp_path, count):
    book = generated(0)
    findings = adjust(write_cg5(tmp_path / "a.txt", only(book, slice(count))), base="0=5")[1]
    assert findings.tables["Stations"]["gravity"][0] == 5 and "there are few repeats" in doubts_in(findings.warnings)
