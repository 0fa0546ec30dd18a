import gzip

import numpy as np
import pyproj
import pytest

import fdjax
from tests.helpers import close

ROWS = [
    (48.8, 2.3, "Télé", "big"),
    (48.81, 2.3, "Télé", "little"),
    (48.8, 2.32, "Other", "big"),
    (48.815, 2.325, "Télé", "big"),
]
CLEAN = "lat,lon,operator,kind\n" + "".join(",".join(map(str, row)) + "\n" for row in ROWS)
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def load(tmp_path):
    def read(content, **options):
        (tmp_path / "sites.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return fdjax.load_sites(tmp_path / "sites.csv", **options)

    return read


def gaps(sites):
    return np.sort(np.hypot(*(sites.points_m[:, None] - sites.points_m).T).ravel())


def test_distances_are_those_on_the_ellipsoid(load):
    expected = [pyproj.Geod(ellps="WGS84").inv(a[1], a[0], b[1], b[0])[2] for a in ROWS for b in ROWS]
    close(gaps(load(CLEAN)), np.sort(expected), 1e-6)
    close(load("lat,lon\n0,179.995\n0,-179.995\n0.01,180\n").extent_km, [1.1132, 1.1057], 1e-4)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        pytest.param(CLEAN.encode("cp1252"), marks=pytest.mark.filterwarnings("ignore:.*Windows-1252")),
        gzip.compress(CLEAN.encode()),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " "),
        CLEAN.replace(",", " , "),
        CLEAN.replace("lat,lon", '"Latitude (deg)",LONGITUDE'),
        SEMICOLONS,
        "sep=;\nSites by latitude and longitude;;;\n;;;\n" + SEMICOLONS.replace("\n", "\n;;;\n\n"),
        CLEAN + CLEAN,
        ",lon,operator,lat\n" + "".join(f"{i},{lon},{who},{lat}\n" for i, (lat, lon, who, _) in enumerate(ROWS)),
        "Operator;geo_point_2d\n" + "".join(f"{who};{lat}, {lon}\n" for lat, lon, who, _ in ROWS),
    ],
)
def test_forms_of_one_file(load, content):
    close(gaps(load(content)), gaps(load(CLEAN)), 1e-9)
    assert len(load(content, where={"OPERATOR": "tele"})) == 3


def test_opencellid_without_a_header(load):
    sites = load(
        "".join(f"LTE,208,{net},1,2,0,{lon},{lat},1000,5,1,14,15,0\n" for net in (1, 2) for lat, lon, *_ in ROWS),
        where={"net": 2},
    )
    assert sites.rows == 8
    close(gaps(sites), gaps(load(CLEAN)), 1e-9)


def test_metres_with_and_without_a_crs(load):
    x, y = pyproj.Transformer.from_crs(4326, 3857, always_xy=True).transform([r[1] for r in ROWS], [r[0] for r in ROWS])
    text = "E,N\n" + "".join(f"{a},{b}\n" for a, b in zip(x, y, strict=True))
    columns = {"x": "e", "y": "n"}
    close(gaps(load(text, columns=columns, crs="EPSG:3857")), gaps(load(CLEAN)), 1e-7)
    close(load(text, columns=columns).extent_km, [np.ptp(x) / 1e3, np.ptp(y) / 1e3], 1e-9)
    for rows, options in (
        ("1.200,5;0\n0;3 000\n", {}),
        ("1,200.5;0\n0;3000\n", {}),
        ("1200,500;0\n0;3.000\n", {"decimal": ","}),
    ):
        close(load("x;y\n" + rows, **options).extent_km, [1.2005, 3], 1e-9)


def test_filters_tiers_and_merging(load):
    assert len(load(CLEAN, centre=(48.8, 2.3), radius_km=1.2)) == 2
    sectors = CLEAN + "48.80002,2.3,Télé,big\n48.80002,2.3,Télé,little\n"
    sites = load(sectors, tier_column="kind", tiers={"BIG": "macro", "little": "small"})
    assert sorted(sites.tier) == ["macro"] * 3 + ["small"] * 2
    assert (len(load(sectors)), len(load(sectors, merge_m=1))) == (4, 5)


def test_rows_without_coordinates_are_named(load):
    with pytest.warns(fdjax.FdjaxWarning, match="skipped 3 rows without coordinates: lines 8, 10, 11"):
        sites = load("Title\n" + CLEAN.replace("Other", '"two\nlines"') + "#N/A,#N/A,a,b\n\n,2.3,a,b\n48.8\n")
    assert (sites.rows, sites.skipped_lines, len(sites)) == (7, (8, 10, 11), 4)


@pytest.mark.parametrize(("row", "message"), [("0,0", "line 6.*far from all"), ("2.31,48.8", "line 6.*look swapped")])
def test_a_stray_site_is_left_out_with_a_warning(load, row, message):
    with pytest.warns(fdjax.FdjaxWarning, match=message):
        assert len(load(f"{CLEAN}{row},a,b\n")) == 4
    assert len(load(f"{CLEAN}{row},a,b\n", keep_far=True)) == 5


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("lat,lon\n144.9,-37.8\n", {}, "line 2.*looks swapped"),
        ("lat,lon\n48,2\n480,2000\n", {}, "line 3.*out of range"),
        ("lat,lon\n48,2\n48°51'N,2\n", {}, "line 3: lat is"),
        ("lat,lon\n48,8,2,3\n", {}, "line 2 has 4 fields"),
        ('lat,lon,name\n48,2,"open\n48,3,a\n48,4,b\n', {}, "quote"),
        ("lat,LAT,lon\n1,2,3\n", {}, "2 columns named"),
        ("a,b\n1,2\n", {}, "--lat and --lon"),
        ("lat,lon\n", {}, "no rows"),
        ("x,y\n2.3,48.8\n2.4,48.9\n", {}, "EPSG:4326"),
        ("x;y\n1,200;3,400\n", {}, "--decimal"),
        ("x,y\n1000,2000\n", {"crs": "nowhere"}, "unknown crs"),
        (CLEAN, {"where": {"operater": "x"}}, "did you mean 'operator'"),
        (CLEAN, {"where": {"operator": "x"}}, "'Télé', 'Other'"),
        (CLEAN, {"centre": (2.3, 48.8), "radius_km": 5}, "latitude first"),
        (CLEAN, {"radius_km": 5}, "--centre"),
        (b"PK\x03\x04", {}, "workbook"),
        (gzip.compress(CLEAN.encode())[:30], {}, "gzip"),
    ],
)
def test_what_cannot_be_read_says_why(load, content, options, message):
    with pytest.raises(fdjax.InputError, match=message):
        load(content, **options)


def test_the_command(cli, tmp_path):
    (tmp_path / "s.csv").write_text("x,y,kind\n0,0,$a_{$\n2000,0,[red]\n0,1000,_b\n2000,1000,_b\n2001,1000,_b\n,,_b\n")
    run = cli("sites", "s.csv", "--tier-column", "kind", "--plot", "map.png", "--json")
    assert {key: run.json[key] for key in ("rows", "skipped_rows", "sites")} == {
        "rows": 6,
        "skipped_rows": 1,
        "sites": 4,
    }
    close([run.json["area_km2"], *run.json["extent_km"]], [2, 2, 1], 1e-3)
    assert "line 7" in run.err and (tmp_path / "map.png").exists()
    assert "'[red]'" in cli("sites", "s.csv", "--tier-column", "kind").out
