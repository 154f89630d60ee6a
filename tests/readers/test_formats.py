"""The same sites and the same walk in every format."""

import io
import json
import sqlite3
import struct
import sys
import zipfile
from contextlib import closing
from datetime import datetime, timedelta

import numpy as np
import pytest

from dps_env.readers import formats
from dps_env.readers.sites import read_sites
from dps_env.readers.traces import read_trace
from dps_env.scenario import Scenario
from dps_env.sources.files import data_files
from dps_env.sources.kind import guess_source
from dps_env.utils.errors import InputError, MissingExtraError

pytestmark = pytest.mark.filterwarnings("error")

PLACES = [(11.575, 48.137), (11.576, 48.138)]
SITES = {"name": ["Brücke", "B"], "height": [25.5, 30.0]}
WALK = {"id": [7, 7], "time": [datetime(2024, 3, 15, 10) + timedelta(seconds=s) for s in (0, 10)]}


def records(columns):
    return [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]


def in_utm():
    transformer = pytest.importorskip("pyproj").Transformer.from_crs(4326, 32632, always_xy=True)
    return [transformer.transform(*place) for place in PLACES]


def wkb(places):
    return [struct.pack("<BIdd", 1, 1, *place) for place in places]


def save_geojson(path, columns, places=PLACES, **more):
    features = [
        {"type": "Feature", "properties": own, "geometry": {"type": "Point", "coordinates": place}}
        for own, place in zip(records(columns), places, strict=True)
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features, **more}, default=str))


def save_projected_geojson(path, columns):
    save_geojson(
        path, columns, in_utm(), crs={"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::32632"}}
    )


def save_kml(path, columns):
    if "time" in columns:
        body = "".join(f"<when>{time.isoformat()}Z</when>" for time in columns["time"])
        body += "".join(f"<gx:coord>{x} {y} 500</gx:coord>" for x, y in PLACES)
        body = f"<Placemark><gx:Track>{body}</gx:Track></Placemark>"
    else:
        body = "".join(
            f'<Placemark><name>{own["name"]}</name><ExtendedData><Data name="height">'
            f"<value>{own['height']}</value></Data></ExtendedData>"
            f"<Point><coordinates>\n{x},{y},0\n</coordinates></Point></Placemark>"
            for own, (x, y) in zip(records(columns), PLACES, strict=True)
        )
    link = "<NetworkLink><Link><href>other.kml</href></Link></NetworkLink>"
    path.write_text(
        f'\n<?xml version="1.0"?><kml xmlns="k" xmlns:gx="g"><Folder>{link}{body}</Folder></kml>', "utf-8"
    )


def save_kmz(path, columns):
    save_kml(path, columns)
    text = path.read_bytes()
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("doc.kml", text)


def save_gpx(path, columns):
    tag = "trkpt" if "time" in columns else "wpt"
    body = "".join(
        f'<{tag} lat="{y}" lon="{x}">'
        + "".join(f"<{key}>{value}</{key}>" for key, value in own.items())
        + f"</{tag}>"
        for own, (x, y) in zip(records(columns), PLACES, strict=True)
    )
    body = f"<trk><trkseg>{body}</trkseg></trk>" if "time" in columns else body
    path.write_text(f'<?xml version="1.0" encoding="cp850"?><gpx xmlns="g">{body}</gpx>', "cp850")


def save_with_gdal(path, columns, **options):
    fields = [
        np.array(
            values if name != "time" else list(map(str, values)), object if name in ("name", "time") else None
        )
        for name, values in columns.items()
    ]
    geometry = np.array(wkb(in_utm()), object)
    write = pytest.importorskip("pyogrio").raw.write
    write(str(path), geometry, fields, list(columns), geometry_type="Point", crs="EPSG:32632", **options)


def save_zipped_shapefile(path, columns):
    save_with_gdal(path.with_name("inner.shp"), columns)
    with zipfile.ZipFile(path, "w") as archive:
        for part in path.parent.glob("inner.*"):
            archive.write(part, f"folder/{part.name}")


def save_xlsx(path, columns):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append(["Notes on the next sheet"])
    sheet = book.create_sheet("data")
    for row in (["A title"], [], [*columns, "lon", "lat"]):
        sheet.append(row)
    for own, place in zip(records(columns), PLACES, strict=True):
        sheet.append([*own.values(), *place])
    book.save(path)


def save_parquet(path, columns, geo=False):
    arrow, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    if geo:
        crs = pytest.importorskip("pyproj").CRS(32632).to_json_dict()
        about = {"primary_column": "shape", "columns": {"shape": {"encoding": "WKB", "crs": crs}}}
        table = arrow.table({"shape": wkb(in_utm())} | columns, metadata={"geo": json.dumps(about)})
    else:
        table = arrow.table(columns | dict(zip(("lon", "lat"), np.float32(PLACES).T, strict=True)))
    parquet.write_table(table, path)


SAVERS = {
    "a.geojson": save_geojson,
    "utm.geojson": save_projected_geojson,
    "a.kml": save_kml,
    "a.kmz": save_kmz,
    "a.gpx": save_gpx,
    "a.gpkg": save_with_gdal,
    "a.shp": save_with_gdal,
    "a.zip": save_zipped_shapefile,
    "a.xlsx": save_xlsx,
    "a.parquet": save_parquet,
    "geo.parquet": lambda path, columns: save_parquet(path, columns, geo=True),
}


@pytest.fixture
def saved(tmp_path):
    def saved(name, columns=SITES):
        SAVERS[name](tmp_path / name, columns)
        return tmp_path / name

    return saved


@pytest.mark.parametrize("name", SAVERS)
def test_sites(saved, name):
    path = saved(name)
    sites = read_sites(path)
    assert (guess_source(str(path)), sites.names, sites.height_m.tolist()) == ("sites", *SITES.values())
    np.testing.assert_allclose(sites.points.values[:, ::-1], PLACES, atol=1e-9, rtol=0)


@pytest.mark.parametrize("name", SAVERS)
def test_a_trace(saved, name):
    path = saved(name, WALK)
    trace = read_trace(path)
    assert (guess_source(str(path)), len(trace.ids), trace.time_s.tolist()) == ("trace", 1, [0, 10])
    np.testing.assert_allclose(trace.points.values[:, ::-1], PLACES, atol=1e-9, rtol=0)


@pytest.mark.parametrize("name", SAVERS)
def test_a_file_that_is_too_large_or_cut_short_is_refused(saved, name, monkeypatch):
    path = saved(name)
    with monkeypatch.context() as patch:
        patch.setattr(formats, "MAX_TABLE_BYTES", 100)
        with pytest.raises(InputError, match="limit"):
            read_sites(path)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(InputError, match=name):
        read_sites(path)


@pytest.mark.parametrize(
    ("name", "module", "extra"),
    [
        ("a.gpkg", "pyogrio", "geo"),
        ("a.xlsx", "openpyxl", "geo"),
        ("utm.geojson", "pyproj", "geo"),
        ("a.parquet", "pyarrow", "parquet"),
    ],
)
def test_a_missing_library_names_its_extra(saved, monkeypatch, name, module, extra):
    path = saved(name)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(MissingExtraError, match=f"extra '{extra}'"):
        read_sites(path)


def test_an_archive_counts_unpacked(write, monkeypatch):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("doc.kml", " " * 10**5)
    monkeypatch.setattr(formats, "MAX_TABLE_BYTES", 10**4)
    with pytest.raises(InputError, match="limit"):
        read_sites(write(data.getvalue()))


def test_references_to_other_files_are_not_followed(saved, write, tmp_path):
    other = write("x,y\n1,2\n", "other.csv")
    save_geojson(tmp_path / "a.json", SITES, crs={"type": "link", "properties": {"href": other.name}})
    for path, message in (
        (tmp_path / "a.json", "never followed"),
        (
            write(f"<OGRVRTDataSource><SrcDataSource>{other}</SrcDataSource></OGRVRTDataSource>", "a.shp"),
            "neither",
        ),
        (write(f'<!DOCTYPE kml [<!ENTITY a SYSTEM "{other}">]><kml>&a;</kml>', "a.kml"), "entities"),
    ):
        with pytest.raises(InputError, match=message):
            read_sites(path)
    with closing(sqlite3.connect(saved("a.gpkg"))) as database:
        database.execute("CREATE VIEW more AS SELECT * FROM a")
    with pytest.raises(InputError, match="view"):
        read_sites(tmp_path / "a.gpkg")


def test_of_several_layers_the_user_picks_one(tmp_path, advice):
    for layer, columns in (("lte", SITES), ("nr", {"name": ["C", "D"]})):
        save_with_gdal(tmp_path / "a.gpkg", columns, layer=layer)
    with pytest.raises(InputError) as caught:
        read_sites(tmp_path / "a.gpkg")
    assert advice(caught.value) == {"sites_layer": "lte"}
    assert read_sites(tmp_path / "a.gpkg", layer="nr").names == ["C", "D"]


def test_the_side_files_of_a_shapefile_count_as_its_data(saved):
    suffixes = {path[-3:] for path in data_files(Scenario(sites=saved("a.shp")))["sites"]}
    assert suffixes == {"shp", "shx", "dbf", "prj", "cpg"}


def test_other_shapes_are_skipped_and_a_z_is_no_height(write, advice):
    shapes = [("Point", [20, 10, 40]), ("LineString", [[0, 0], [1, 1]])]
    path = write(
        "\n".join(
            json.dumps({"type": "Feature", "geometry": {"type": t, "coordinates": c}}) for t, c in shapes
        )
    )
    with pytest.warns(UserWarning, match="height|entry 2: 1 row") as caught:
        assert np.isnan(read_sites(path).height_m).all()
    assert len(caught) == 2
    with pytest.warns(UserWarning, match="entry 2: 1 row"):
        assert Scenario("DPS-Urban-v0", sites=path, **advice(caught[0].message)).bs_height_m == (40,)


def test_a_line_with_times_and_plain_records_are_traces(write):
    line = {
        "type": "Feature",
        "properties": {"times": [0, 10]},
        "geometry": {"type": "LineString", "coordinates": PLACES},
    }
    plain = [{"t": 10 * step, "lon": x, "lat": y} for step, (x, y) in enumerate(PLACES)]
    for document in (line, plain):
        trace = read_trace(write(json.dumps(document)))
        assert (trace.time_s.tolist(), trace.points.values[1].tolist()) == ([0, 10], [48.138, 11.576])


def test_lines_of_one_user_are_joined_and_other_features_are_counted(write):
    def line(times, shape="LineString", **properties):
        geometry = {"type": shape, "coordinates": [PLACES] if shape == "MultiLineString" else PLACES}
        return {"type": "Feature", "properties": {"times": times, **properties}, "geometry": geometry}

    lines = [line([0, 10], id=1, vehicle_id="A"), line([20, 30], "MultiLineString", id=2, vehicle_id="A")]
    path = write(json.dumps([*lines, line([0, 10]), line(None), line([0, 10], "Polygon")]))
    with pytest.warns(UserWarning, match="2 rows without a position"):
        assert read_trace(path).user.tolist() == [0, 0, 0, 0, 1, 1]
    assert len(read_trace(write(json.dumps(lines)), columns=[("id", "feature")]).ids) == 2


def test_waypoints_and_tracks_that_are_left_out_are_counted(saved):
    path = saved("a.gpx", WALK)
    path.write_text(path.read_text().replace("<trk>", '<wpt lat="48" lon="11"/>' * 2 + "<rte/><trk>"))
    with pytest.warns(UserWarning, match="3 of the features are left out"):
        assert len(read_trace(path).time_s) == 2
    with pytest.warns(UserWarning, match="2 of the features are left out"):
        assert len(read_sites(path)) == 1
