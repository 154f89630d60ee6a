"""GeoJSON, KML and GPX.

These go through the JSON and XML parsers and not through GDAL, which may fetch a coordinate system that a
GeoJSON file links to, and which drops the times of a KML track.
"""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, TextIO
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from dps_env.readers.formats.sheet import WGS84, Position, Sheet, feature_sheet
from dps_env.readers.roles import ID_NAMES, key
from dps_env.readers.text import FilePath, error_at
from dps_env.utils.errors import InputError

Feature = tuple[dict[str, Any], Position]

_BETWEEN_DOCUMENTS = re.compile(r"[\s\x1e]*")
_EPSG_CODE = re.compile(r"EPSG[:/](?:[\d.]*[:/])?(\d+)$", re.IGNORECASE)
_LINE_TIMES = ("coordTimes", "times", "timestamps")


def json_sheet(path: FilePath, stream: TextIO) -> Sheet:
    """A feature collection, one feature per line, or a plain list of records."""
    text, decoder, end = stream.read(), json.JSONDecoder(), 0
    items: list[Any] = []
    crs = WGS84
    while (start := _BETWEEN_DOCUMENTS.match(text, end).end()) < len(text):  # type: ignore[union-attr]
        try:
            document, end = decoder.raw_decode(text, start)
        except json.JSONDecodeError as error:
            raise error_at(path, error.lineno, f"the JSON is broken ({error.msg}).") from None
        if isinstance(document, dict) and document.get("crs"):
            crs = _named_crs(path, document["crs"])
        items += document if isinstance(document, list) else document.get("features", [document])
    users: dict[str, int] = {}
    features = [own for number, item in enumerate(items) for own in _json_features(path, item, number, users)]
    return feature_sheet(path, "GeoJSON" if any(place for _, place in features) else "JSON", features, crs)


def _named_crs(path: FilePath, crs: dict[str, Any]) -> str:
    properties = crs.get("properties", {})
    name = str(properties.get("name") or f"EPSG:{properties.get('code')}")
    if code := _EPSG_CODE.search(name):
        return f"EPSG:{code[1]}"
    if name.upper().endswith("CRS84"):
        return WGS84
    raise InputError(
        f'{path}: its "crs" must name an EPSG code, as in "EPSG:25832". A link is never followed.'
    )


def _json_features(path: FilePath, item: dict[str, Any], number: int, users: dict[str, int]) -> list[Feature]:
    """A feature's points. `users` gathers the number of the first line that has each id."""
    if item.get("type") != "Feature" and "properties" not in item:
        if "coordinates" not in item or "type" not in item:
            return [(item, ())]
        item = {"geometry": item}
    properties = ({"id": item["id"]} if "id" in item else {}) | (item.get("properties") or {})
    geometry = item.get("geometry") or {}
    shape, coordinates = geometry.get("type"), geometry.get("coordinates") or ()
    lists = properties | (properties.get("coordinateProperties") or {})
    times = next((lists[name] for name in _LINE_TIMES if isinstance(lists.get(name), list)), None)
    if shape in ("LineString", "MultiLineString", "MultiPoint") and times is not None and coordinates:
        if shape == "MultiLineString":
            coordinates = [place for segment in coordinates for place in segment]
            times = [time for own in times for time in (own if isinstance(own, list) else [own])]
        if len(times) != len(coordinates):
            raise error_at(path, -number - 1, f"there are {len(coordinates)} points and {len(times)} times.")
        # Lines with one id are one user. A name is no id: many tracks are called "Morning run".
        given = {key(title): value for title, value in properties.items() if value not in (None, "")}
        ids = [f"{name} {given[name]}" for name in ID_NAMES if name in given and name != "name"]
        user = {"id": users.setdefault(ids[0], number), "feature": number} if ids else {"id": number}
        return [(user | {"time": time}, tuple(place)) for time, place in zip(times, coordinates, strict=True)]
    places = {"Point": [coordinates], "MultiPoint": coordinates}.get(str(shape)) or [()]
    return [(properties, tuple(place)) for place in places]


def markup_sheet(path: FilePath, stream: IO[Any], moving: bool) -> Sheet:
    """The placemarks and waypoints of a KML or GPX file, or its tracks. Links to other files are ignored."""
    start = stream.read(1024)
    stream.seek(0)
    stream.read(len(start) - len(start.lstrip()))  # XML allows nothing before its declaration
    places: list[Feature] = []
    samples: list[Feature] = []
    num_tracks = num_routes = 0
    for element in _elements(path, stream):
        track = f"{Path(path).stem} {num_tracks}"
        if element.tag == "wpt":
            places.append(({child.tag: child.text for child in element}, _gpx_place(element)))
        elif element.tag == "trkpt":
            samples.append(({"id": track, "time": element.findtext("time")}, _gpx_place(element)))
        elif element.tag == "Placemark" and element.find(".//Track") is not None:
            samples += _kml_track(path, element, track)
            num_tracks += 1
        elif element.tag == "Placemark":
            places += _kml_points(element)
        elif element.tag == "trk":
            num_tracks += 1
        elif element.tag == "rte":
            num_routes += 1
        else:
            continue
        element.clear()
    if moving:  # a point's name is seldom that of a user, so it gets a title that makes the reader ask
        places = [
            ({"label" if name == "name" else name: own[name] for name in own}, place) for own, place in places
        ]
    chosen = (samples or places) if moving else places
    if not any(place for _, place in chosen):
        raise InputError(f"{path} has no {'track' if moving else 'placemark or waypoint'} with a point.")
    sheet = feature_sheet(path, element.tag.upper(), chosen)  # the root is the last element to end
    sheet.num_left_out = num_routes + (len(places) if chosen is samples else num_tracks)
    return sheet


def _elements(path: FilePath, stream: IO[Any]) -> Iterator[Element]:
    """Each element when it is complete, without its namespace."""
    try:
        for _, element in iterparse(stream):
            element.tag = element.tag.rpartition("}")[2]
            yield element
    except ParseError as error:
        raise error_at(
            path, error.position[0], "the XML is broken. Was the file cut short or edited?"
        ) from None
    except DefusedXmlException:
        raise InputError(f"{path}: XML entities are not expanded. Delete the DOCTYPE.") from None


def _numbers(texts: list[str]) -> list[Any]:
    """The cells of a position. One that is no number stays text, and is reported with its row."""
    return [float(text) if re.fullmatch(r"\s*[-+]?\d+(\.\d*)?\s*", text) else text for text in texts]


def _gpx_place(element: Element) -> Position:
    return _numbers([element.get("lon", ""), element.get("lat", "")])


def _kml_points(placemark: Element) -> list[Feature]:
    properties = {"name": placemark.findtext("name"), "time": placemark.findtext("TimeStamp/when")}
    properties |= {data.get("name", ""): data.findtext("value") for data in placemark.iter("Data")}
    properties |= {data.get("name", ""): data.text for data in placemark.iter("SimpleData")}
    properties = {name: value for name, value in properties.items() if value is not None}
    features: list[Feature] = []
    for point in placemark.iter("Point"):
        place = _numbers(point.findtext("coordinates", "").split(","))
        above_ground = point.findtext("altitudeMode") == "relativeToGround" and any(place[2:])
        features.append(({"z": place[2]} | properties, place[:2]) if above_ground else (properties, place))
    return features or [(properties, ())]


def _kml_track(path: FilePath, placemark: Element, track: str) -> list[Feature]:
    times, places = placemark.findall(".//Track/when"), placemark.findall(".//Track/coord")
    if len(times) != len(places):
        raise InputError(f"{path}: a track has {len(places)} points and {len(times)} times.")
    return [
        ({"id": track, "time": time.text}, _numbers((place.text or "").split()[:2]))
        for time, place in zip(times, places, strict=True)
    ]
