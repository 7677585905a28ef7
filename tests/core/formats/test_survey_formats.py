"""Fixed-width tables, ASEG-GDF2, workbooks and addresses of layers."""

import gzip
import json
import zipfile

import numpy as np
import pytest
from gravigrid import GravigridError, Source
from gravigrid.core.formats.vectors import read_polygons, read_table
from helpers.files import HABITS, read_stations, write_lines
from osgeo import gdal, ogr


def numbers(table, columns):
    return np.transpose([table.numbers(index) for index in columns])


@pytest.mark.parametrize("seed", range(24))
def test_columns_that_touch(tmp_path, seed):
    random = np.random.default_rng(seed)
    count = int(random.choice([8, 300]))
    rows = random.uniform([-140, -60, 100, -190], [-90 - 20 * (seed % 2), 60, 3000, 90], (count, 4)).round(2)
    rows[0, 1:3] = 5, 500
    rows = rows[:, [1, 0, 2, 3]]
    named, numbered = seed % 3 == 0, seed % 3 == 1
    opening = [(f"{'Mt Hood' if n % 3 else f'P{n}':9}" * named) + (f"{n + 1:4d}" * numbered) for n in range(count)]
    lines = [start + "%9.5f%10.5f%7.2f%7.2f" % tuple(row) for start, row in zip(opening, rows)]  # noqa: UP031
    head = ["Survey of 1987", "id " * (named or numbered) + "LAT LON H FAA"] * (seed % 4 < 2)
    table = read_table(str(write_lines(tmp_path / "s.dat", head + lines, HABITS[seed // 6])))
    assert len(table.names) == 4 + (named or numbered) and table.has_header == bool(head)
    np.testing.assert_allclose(numbers(table, range(-4, 0)), rows)


def test_blank_cells_dates_and_what_cannot_be_parted(tmp_path):
    lines = [f"2019-03-1{n} 34-12-3{n}.5  10.{n}0  {100 + n}.0 -1{n}.5" for n in range(6)]
    lines[2] = lines[2].replace("102.0", "     ")
    table = read_table(str(write_lines(tmp_path / "s.dat", lines)))
    np.testing.assert_array_equal(numbers(table, [3, 4])[1:4], [[101, -11.5], [np.nan, -12.5], [103, -13.5]])
    touching = [f" 10.{n}0 45.{n}0 120.0-15{n}.25" for n in range(6)]
    with pytest.raises(GravigridError, match="line 6"):
        read_stations(Source(write_lines(tmp_path / "s.dat", [*touching[:5], touching[5][:-4]]), "3", lon="1", lat="2"))
    with pytest.raises(GravigridError, match="touch in every row"):
        read_table(str(write_lines(tmp_path / "s.dat", [f" 10.{n}0 45.{n}0 120.00979123.4{n}" for n in range(6)])))


DEFINITION = """DEFN   ST=RECD,RT=COMM;RT:A4;COMMENTS:A76
DEFN 0 ST=RECD,RT={};RT:A4;SITE:A8:NAME=Name
DEFN 1 ST=RECD,RT={};EAST:F10.5:UNIT=dega;NORTH:F9.5:UNITS=dega,NULL=-9.99999
DEFN 2 ST=RECD,RT={};TC:2F5.2
DEFN 3 ST=RECD,RT={};ELEV:F6.1:NULL=-99.0:UNIT=ft
DEFN 4 ST=RECD,RT={};BA:F8.2:NULL=-1234.5,UNIT=µm/s²,NAME=Bouguer;END DEFN"""


@pytest.mark.parametrize("habit", HABITS)
@pytest.mark.parametrize("layout", ["widths", "typed", "tabs", "spaces"])
def test_aseg_gdf2(tmp_path, habit, layout):
    rows = [
        ("A1", 142.5, -33.25, 0.5, 12.25, 1000, -1690.1),
        ("B2", -42.75, -3, 1, 2, -99, 25),
        ("C", 1, 1, 1, 1, 1, -1234.5),
    ]
    forms = ["%-8s", "%10.5f", "%9.5f", "%5.2f", "%5.2f", "%6.1f", "%8.2f"]
    record, case = "DATA" * (layout == "typed"), str.lower if habit[0] == "utf-16" else str
    lines = [record + {"tabs": "\t", "spaces": " "}.get(layout, "").join(forms) % row for row in rows]
    write_lines(
        tmp_path / ("S.DFN" if habit[0] == "cp1252" else "s.dfn"),
        case(DEFINITION.replace("{}", record)).split("\n"),
        habit,
    )
    data = write_lines(tmp_path / "s.dat", ["COMM 3 stations", *lines], habit)
    stations = read_stations(Source(data, "ba", height="elev", id="site", by="tc[2]"))
    expected = [[142.5, -42.75], [-33.25, -3], [304.8, np.nan], [-169.01, 2.5]]
    np.testing.assert_allclose([stations.lon, stations.lat, stations.height, stations.value], expected)
    assert list(stations.name) == ["A1", "B2"] and list(stations.group) == ["12.25", "2.00"]
    with pytest.raises(GravigridError, match="line 3, does not have the 7 columns"):
        read_table(str(write_lines(data, [*lines[:2], lines[2][:-2] + " x"], habit)))


def test_the_asegs_own_examples(data):
    folder = data.parent / "faults" / "aseg-gdf2"
    regional = read_stations(Source(folder / "regional.dat", "BA_SIMPLE", lon="EAST", lat="NORTH"))
    assert len(regional) == 265 and regional.value[0] == pytest.approx(-16.901)
    local = read_stations(Source(folder / "local.dat", "BA"))
    assert (local.lon[0], local.lat[0], local.value[0]) == (146.10014, -32.214795, -124.2085409)


@pytest.mark.parametrize(("separator", "end"), [("\t", ""), ("\t", "\t"), (" ", " *"), (",", ",")])
def test_a_definition_that_names_its_record_once_and_rows_with_an_end_mark(tmp_path, separator, end):
    definition = ["DEFN ST=RECD,RT=PROJ; RT: A4", "DEFN 1 ST=RECD,RT=DATA;RT:A4;GDA94LON:F9.2"]
    definition += ["DEFN 2 ST=RECD,RT=;GDA94LAT:F9.2;BA:F9.1:UNIT:gu:NAME=Bouguer;H:F9.1:UNIT::NAME=h"]
    write_lines(tmp_path / "s.dfn", definition)
    rows = [separator.join([f"14{n}.5", "-33.25", f"{n}0.0", "5.0"]) + end for n in range(3)]
    (tmp_path / "s.dat.gz").write_bytes(gzip.compress("\n".join(rows).encode()))
    stations = read_stations(Source(tmp_path / "s.dat.gz", "BA", height="H"))
    np.testing.assert_allclose(
        [stations.lon, stations.value, stations.height], [[140.5, 141.5, 142.5], range(3), [5] * 3]
    )


def test_the_standards_ten_examples(data):
    for path in (data / "formats" / "aseg-gdf2").glob("*.dat"):
        if "Muppet" in path.name or "Seasame" in path.name:
            with pytest.raises(GravigridError, match="cut off: get it again, or delete that line"):
                read_table(str(path))
            continue
        table, words = read_table(str(path)), path.read_text().split("\n")[0].removesuffix("*").split()
        for index in [*range(7), *([] if "Never" in path.name else [-2, -1])]:
            assert table.columns[index][0] == words[index]
        assert len(table) == len(path.read_text().strip().splitlines())
    looney = data / "formats" / "aseg-gdf2" / "Example_Gravity_LooneyTunesValley_1930.dat"
    in_gu, in_mgal = (read_stations(Source(looney, f"SCBA267{unit}")).value for unit in ("GU", "MGAL"))
    np.testing.assert_allclose(in_gu, in_mgal, atol=0.002)


def workbook(path, **sheets):
    book = ogr.GetDriverByName(path.suffix[1:].upper()).CreateDataSource(str(path))
    for name, (head, *rows) in sheets.items():
        sheet = book.CreateLayer(name)
        for each in head:
            sheet.CreateField(ogr.FieldDefn(each))
        for row in rows:
            feature = ogr.Feature(sheet.GetLayerDefn())
            for index, cell in enumerate(row):
                feature.SetField(index, str(cell))
            sheet.CreateFeature(feature)
    return path


@pytest.mark.parametrize("suffix", ["xlsx", "ods"])
def test_the_one_sheet_with_a_table_is_taken_with_its_units(tmp_path, suffix):
    notes = [["Survey", "North"], ["Density", 2670], ["Year", 2019], ["Base", 979123.4]]
    table = [["lon", "lat", "dg"], ["deg", "deg", "gu"], *([10 + n, 45, 10 * n] for n in range(4))]
    path = workbook(tmp_path / f"a.{suffix}", Notes=notes, Data=table)
    np.testing.assert_allclose(read_stations(Source(path, "dg")).value, range(4))
    path = workbook(tmp_path / f"b.{suffix}", Notes=notes, One=table, Two=table)
    with pytest.raises(GravigridError, match=r"sheets.*: One, Two"):
        read_stations(Source(path, "dg"))
    assert len(read_stations(Source(path, "dg", layer="two"))) == 4


def test_addresses_as_qgis_gives_them(tmp_path):
    square = {"type": "Polygon", "coordinates": [[[0, 0], [2, 0], [2, 2], [0, 2], [0, 0]]]}
    shapes = [square, *({"type": "Point", "coordinates": [n, 1]} for n in range(3))]
    features = [{"type": "Feature", "geometry": shape, "properties": {"v": n}} for n, shape in enumerate(shapes)]
    mixed = tmp_path / "mixed.geojson"
    mixed.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    gdal.VectorTranslate(str(tmp_path / "a.gpkg"), str(mixed))
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.write(mixed, "in/mixed.geojson")
        archive.writestr("in/s.csv", "lon;lat;v\n1;1;2,0\n2;1;3,0")
    (tmp_path / "s.csv.gz").write_bytes(gzip.compress(b"lon lat v\n1 1 2\n2 1 3"))
    (tmp_path / "m.geojson.gz").write_bytes(gzip.compress(mixed.read_bytes()))
    assert len(read_stations(Source(f"{tmp_path}/m.geojson.gz|geometrytype=Point", "v"))) == 3
    zipped = f"/vsizip/{tmp_path}/a.zip/in"
    for address in (f"{zipped}/mixed.geojson", f"{tmp_path}/a.gpkg|layername=mixed", f"{mixed}|layerid=0"):
        assert read_polygons(f"{address}|geometrytype=Polygon|uniqueGeometryType=yes")[0].area == 4
        assert list(read_stations(Source(f"{address}|geometrytype=Point|subset=v > 1", "v")).value) == [2, 3]
    for address in (f"{zipped}/s.csv", f"/vsigzip/{tmp_path}/s.csv.gz", tmp_path / "s.csv.gz"):
        assert list(read_stations(Source(address, "v")).value) == [2, 3]


def named_stations(folder, rows):
    fields = "STATION:A10", "LONGITUDE:F11.6", "LATITUDE:F11.6", "FA:F9.2:NULL=-9999"
    definition = ["DEFN ST=RECD,RT=COMM;RT:A4;COMMENTS:A76", *(f"DEFN ST=RECD,RT=;{each}" for each in fields)]
    write_lines(folder / "s.dfn", definition)
    return read_table(str(write_lines(folder / "s.dat", rows)))


def test_aseg_names_may_begin_like_a_type_of_record(tmp_path):
    names = ["Common1", "COMMERCE", "DataHill", "DATA7", "S1"]
    rows = [f"{name:10}{10.5:11.6f}{46.5:11.6f}{2.13:9.2f}" for name in names]
    table = named_stations(tmp_path, ["COMM a remark", "COMMa remark too", f"{'COMM':10}{rows[0][10:]}", *rows])
    assert table.texts(0).tolist() == names


def test_aseg_decimals_may_be_implied(tmp_path):
    def read(*cells):
        return named_stations(tmp_path, [f"{'S':10}{10.5:11.6f}{46.5:11.6f}{cell:>9}" for cell in cells])

    implied = read("213", "-45", "-9999")
    np.testing.assert_array_equal(implied.numbers(3), [2.13, -0.45, np.nan])
    assert "213 is read as 2.13" in implied.notes[0] and read("213", "0.5").numbers(3).tolist() == [213, 0.5]
