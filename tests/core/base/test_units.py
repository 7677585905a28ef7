import pytest
from gravigrid.core.base.addresses import file_name, split_address, with_file
from gravigrid.core.base.units import declared_unit, named_unit

NAMES = {
    1e-3: [
        "anomaly_uGal",
        "dg (µGal)",
        "FAA [μGal]",
        "FaaMicroGal",
        "G_UGAL",
        "dg_ÂµGal",
        "dg_?Gal",
        "ugal",
        "dg (æGal)",
    ],
    0.1: [
        "BA_gu",
        "HT (dm)",
        "Bouguer (g.u.)",
        "ba (µm/s²)",
        "ba_um_s2",
        "BA [um s-2]",
        "ba (0.1 mGal)",
        "ba (10^-6 m/s^2)",
    ],
    1.0: ["faa_mGal", "FAA (MGAL)", "milligals", "height_m", "Height (metres)", "ba (10-5 m s-2)", "h_m_asl"],
    0.3048: ["elevation_ft", "Elev (feet)", "ELEVFT", "ElevationFt", "elev_ft_navd88", "navd88_ft", "FT_ELEV"],
    1200 / 3937: ["elev_usft", "z (US survey foot)", "z_ftUS"],
    0.01: ["N_cm", "egm2008_cm"],
    None: [
        "drift",
        "left",
        "shift",
        "guess",
        "gu",
        "m",
        "Portugal",
        "geoid_5km",
        "geoid (5 km)",
        "dem_1_km",
        "km_post",
        "LAT (DDMM.mm)",
        "PORTUGAL",
        "ANOM_BOUGU",
        "x10",
        "Geoid (0.5 km)",
    ],
}
NAMES[0.1] += ["SCBA267GU", "gfaagu", "FAAUMS2", "faa (mGal*10)", "faa_mGal_x10", "FAA (mGal) x 10", "faa_0.1mGal"]
NAMES[0.1] += ["ba (mGal/10)", "ba (1/10 mGal)", "ba (tenths of mGal)", "ba [mGal × 10⁻¹]", "h (m*10)", "h (0.1 m)"]
NAMES[1.0] += ["GFAAMGAL", "ba (m/s2 x 10-5)", "ba (m/s² × 10⁵)", "ba (m/s**2*1e-5)", "ba_mgal/2.67", "faa_mgal_x2"]
NAMES[1.0] += ["ba (10^-5 x m/s2)", "dz (mGal/100m)", "ba (m s-2 10^-5)"]
NAMES[1.0] += ["X10 (m)", "flux10_mgal", "10-11 survey mgal"]
NAMES[0.1] += ["BA (0,1 mGal)", "ba_0p1mgal", "FAA (mGal E-1)", "faa_mgalx10"]
NAMES[1e-3] += ["DRIFTUGAL", "dg (mGal x 1000)", "dg (10-8 m/s2)"]


@pytest.mark.parametrize(("name", "size"), [(name, size) for size, names in NAMES.items() for name in names])
def test_the_unit_in_a_name(name, size):
    unit = named_unit(name)
    assert (unit and unit.size) == pytest.approx(size)


@pytest.mark.parametrize("text", ["micrometres_per_second_squared", "um/s^2", "µm.s-2", "UM/SEC2", "gravity units"])
def test_spellings_of_a_declared_unit(text):
    assert declared_unit(text)[1:3] == ("mGal", 0.1)


@pytest.mark.parametrize(
    "form", ["{}", "{}|layername=a", "/vsizip/{}/in/a.shp|uniqueGeometryType=yes", 'NETCDF:"{}":z', "/vsigzip/{}"]
)
def test_only_the_file_of_an_address_is_moved(form):
    assert with_file(form.format("a.zip"), "/data/{}".format) == form.format("/data/a.zip")


def test_one_grid_of_a_file_has_its_name_wherever_the_file_lies():
    assert file_name("NETCDF:a.nc:z") == file_name(with_file("NETCDF:a.nc:z", "/data/{}".format)) == "a.nc:z"


def test_databases_have_no_file_and_filters_keep_their_bars():
    assert with_file("PG:dbname=a", str.upper) == "PG:dbname=a"
    assert split_address("a.gpkg|layerName=b|subset=c || d") == ("a.gpkg", {"layername": "b", "subset": "c || d"})
