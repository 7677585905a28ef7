import gzip
import zipfile

import pytest
from gravigrid import GravigridError, load_recipe
from gravigrid.core.formats import streams
from gravigrid.core.formats.model_reader import read_model
from gravigrid.core.formats.vectors import read_table

HEAD = b"earth_gravity_constant 3.986004415e14\nradius 6378136.3\nend_of_head\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [("[" * 200_000, "nested deeper"), ('{"a":' * 60, "nested deeper"), (" " * 11_000_000, "larger")],
    ids=["lists", "objects", "size"],
)  # fmt: skip
def test_an_oversized_recipe(tmp_path, text, message):
    (tmp_path / "r.json").write_text(text)
    with pytest.raises(GravigridError, match=message):
        load_recipe(tmp_path / "r.json")


def test_brackets_in_a_recipes_texts_are_no_nesting(tmp_path):
    (tmp_path / "r.json").write_text('{"format": "gravigrid-recipe", "version": 1, "crs": "\\"' + "[" * 99 + '"}')
    assert load_recipe(tmp_path / "r.json").crs.count("[") == 99


@pytest.mark.parametrize(
    ("row", "message"),
    [("1," * 600_000, "line 3, is longer than the limit"), ("1 " * 6000, "6,000 columns"),
     ('1,"2\n' + "1,2,3\n" * 50_000, "never closed")],
    ids=["line", "columns", "quote"],
)  # fmt: skip
def test_an_oversized_table(tmp_path, row, message):
    (tmp_path / "s.csv").write_text(f"lon,lat,v\n1,2,3\n{row}")
    with pytest.raises(GravigridError, match=message):
        read_table(str(tmp_path / "s.csv"))


@pytest.mark.parametrize(
    ("filler", "message"), [(b"\0", "longer than"), (b"gfc 2 0 -4.8e-4 0.0 0.0 0.0" + b" " * 200 + b"\n", "inflates")],
    ids=["zeros", "rows"],
)  # fmt: skip
def test_a_model_that_inflates_without_end(tmp_path, filler, message):
    member = gzip.compress(filler * (4_000_000 // len(filler)))
    (tmp_path / "m.gfc.gz").write_bytes(gzip.compress(HEAD) + member * 750)
    with pytest.raises(GravigridError, match=message):
        read_model(tmp_path / "m.gfc.gz")


def test_archives_that_state_too_large_a_size(tmp_path, monkeypatch):
    monkeypatch.setattr(streams, "MOST_INFLATED", 50)
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w") as archive:
        archive.writestr("m", HEAD)
    for read in (read_model, read_table):
        with pytest.raises(GravigridError, match="inflates"):
            read(str(tmp_path / "a.xlsx"))
