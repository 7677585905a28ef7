import gzip
import zipfile
from pathlib import Path

import numpy as np
import pytest
from gravigrid import GravigridError
from gravigrid.core.formats import model_cache
from gravigrid.core.formats.model_reader import read_model
from helpers.surveys import kaula_coefficients, write_gfc

HEAD = "Modèle by somebody\nradius of the Earth is below\nearth_gravity_constant 0.3986004415D+15\nradius 6378136.3\n"


@pytest.mark.parametrize("seed", range(24))
def test_any_style_of_file_gives_the_coefficients(tmp_path, seed):
    random = np.random.default_rng(seed)
    degree, sigmas, keyed = int(random.integers(3, 30)), random.choice([0, 2, 4]), seed % 4 > 0
    coefficients = kaula_coefficients(degree, seed)
    pairs = sorted(((n, m) for n in range(degree + 1) for m in range(n + 1) if n != 1), key=lambda pair: pair[seed % 2])
    exponent, rows = random.choice(list("eEdD")), []
    for n, m in pairs:
        numbers = " ".join(f"{x:.16e}".replace("e", exponent) for x in (*coefficients[:, n, m], *[3e-10] * sigmas))
        timed = keyed and seed % 3 == 0 and n == 2
        rows += (
            [f"gfct {n} {m} {numbers} 20050101", f"trnd {n} {m} 1e-11 0"]
            if timed
            else ["gfc " * keyed + f" {n} {m} {numbers}"]
        )
    text = (
        (HEAD + f"max_degree {degree}\ntide_system zero_tide\nend_of_head\n") * keyed
        + "\n".join(rows)
        + "\n" * (seed % 2)
    )
    content, path = text.replace("\n", random.choice(["\n", "\r\n"])).encode("latin-1"), tmp_path / "model"
    path.write_bytes(gzip.compress(content) if seed % 3 == 1 else content)
    if seed % 3 == 2:
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("readme", "x")
            archive.writestr("model.gfc", content)
    model = read_model(path)
    np.testing.assert_array_equal(model.coefficients, coefficients)
    assert (model.gm, model.radius, model.tide_system) == (
        3.986004415e14,
        6378136.3,
        "zero_tide" if keyed else "unknown",
    )
    assert model.error_variances[3] == pytest.approx(8 * 9e-20 * bool(sigmas), abs=1e-25)


@pytest.mark.parametrize("seed", range(20))
def test_a_file_cut_anywhere_is_refused(tmp_path, seed):
    content = Path(write_gfc(tmp_path / "m.gfc", kaula_coefficients(12))).read_bytes()
    content = gzip.compress(content) if seed % 4 == 0 else content
    (tmp_path / "m.gfc").write_bytes(
        content[: [np.random.default_rng(seed).integers(200, len(content) - 50), -8][seed == 1]]
    )
    with pytest.raises(GravigridError, match="cut off"):
        read_model(tmp_path / "m.gfc")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("errors formal", "norm unnormalized", "normalised"),
        ("radius 6378137.0", "", "radius"),
        ("gfc     3    1", "gfc 3 x", "line 16"),
    ],
)
def test_other_faults_are_named(tmp_path, old, new, message):
    path = Path(write_gfc(tmp_path / "m.gfc", kaula_coefficients(5)))
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(GravigridError, match=message):
        read_model(path)


def test_the_cache_is_used_follows_the_file_and_survives_damage(tmp_path, monkeypatch):
    monkeypatch.setenv("GRAVIGRID_CACHE", str(tmp_path / "cache"))
    path = write_gfc(tmp_path / "m.gfc", kaula_coefficients(5))
    first = model_cache.load_model(path)
    model_cache._latest.clear()
    with monkeypatch.context() as without_parsing:
        without_parsing.delattr(model_cache, "read_model")
        np.testing.assert_array_equal(model_cache.load_model(path).coefficients, first.coefficients)
    model_cache._latest.clear()
    next((tmp_path / "cache").iterdir()).write_bytes(b"PK damaged")
    assert model_cache.load_model(path).max_degree == 5
    assert model_cache.load_model(write_gfc(path, kaula_coefficients(7))).max_degree == 7


def test_the_real_egm2008_header(data):
    model = read_model(data / "models" / "EGM2008_120.gfc")
    assert (model.name, model.max_degree, model.tide_system) == ("EGM2008", 120, "tide_free")
    assert model.coefficients[0, 2, 0] == -0.484165143790815e-03
