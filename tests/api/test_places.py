import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import scdask
from scdask import InputError
from scdask.analysis.settings import Analysis
from scdask.inference.placebo_test import RankTest
from scdask.methods.registry import resolve

UNITS = ["007", "NA", "b"]
POINTS = pd.DataFrame({"store": UNITS, "x": [0, 3, 0], "y": [0, 0, 4]})
DISTANCES = np.array([[0.0, 3, 4], [3, 0, 5], [4, 5, 0]])
SQUARE = pd.DataFrame(DISTANCES, UNITS, UNITS)
LONG = pd.DataFrame({"a": ["007", "007", "b"], "z": ["NA", "b", "NA"], "minutes": [3, 4, 5]})


def locate(methods, units, coordinates=None, distances=None):
    analysis = Analysis(methods=methods, test=RankTest())
    return analysis.supplied(units, coordinates=coordinates, distances=distances).methods


def distances_from(units=UNITS, **source):
    places = locate(resolve("spatial"), units, **source)["spatial"].places
    rows = np.array([places.rows[unit] for unit in units])
    return np.array([places.distances(row, rows) for row in rows])


@pytest.mark.parametrize(
    "coordinates",
    [
        POINTS,
        POINTS[::-1].set_index("store"),
        POINTS.set_index("store").rename_axis(None),
        POINTS.assign(town="b", size=7).rename(columns={"x": "Easting", "y": "Northing"}),
        pd.concat([POINTS, POINTS, pd.DataFrame({"store": ["closed"], "x": [1]})]),
        {"007": (0, 0), "NA": [3, 0], "B": np.array([0, 4])},
        POINTS.set_index("store").to_dict("index"),
    ],
)
def test_forms_of_coordinates(coordinates):
    assert_allclose(distances_from(coordinates=coordinates), DISTANCES)


@pytest.mark.parametrize(
    "distances",
    [
        SQUARE,
        SQUARE.iloc[::-1, [1, 0, 2]].rename_axis("store").reset_index(),
        SQUARE.where(np.tri(3, k=-1, dtype=bool)),
        SQUARE.assign(closed=9.0),
        SQUARE.to_dict(),
        LONG,
        LONG.rename(columns={"minutes": "Distance"}).assign(road="A1"),
        LONG.set_index(["a", "z"]),
        {("007", "NA"): 3, ("b", "007"): 4, ("NA", "b"): 5},
    ],
)
def test_forms_of_distances(distances):
    assert_allclose(distances_from(distances=distances), DISTANCES)


@pytest.mark.parametrize("style", [{}, {"sep": ";", "decimal": ","}])
@pytest.mark.parametrize(
    ("keyword", "table"), [("coordinates", POINTS), ("distances", SQUARE), ("distances", LONG)]
)
def test_files(tmp_path, keyword, table, style):
    table.to_csv(tmp_path / "places.csv", **style)
    assert_allclose(distances_from(**{keyword: tmp_path / "places.csv"}), DISTANCES)


def test_numeric_ids_are_not_confused_with_row_numbers():
    units = ["0", "1", "2"]
    assert_allclose(distances_from(units, distances=pd.DataFrame(DISTANCES)), DISTANCES)
    assert_allclose(distances_from(units, coordinates=POINTS[["x", "y"]]), DISTANCES)
    backwards = POINTS.assign(store=[0.0, 1.0, 2.0])[::-1].reset_index(drop=True)
    assert_allclose(distances_from(units, coordinates=backwards), DISTANCES)
    with pytest.raises(InputError, match="no values for 1 unit: '0'"):
        distances_from(units, coordinates=POINTS.assign(store=[1, 2, 3]))


def test_a_table_may_differ_by_direction():
    one_way = SQUARE.copy()
    one_way.loc["007", "b"] = 40
    found = distances_from(distances=one_way)
    assert (found[0, 2], found[2, 0]) == (40, 4)


def test_latitude_and_longitude_give_kilometres():
    cities = pd.DataFrame({"Longitude": [-0.1278, 2.3522], "Lat": [51.5074, 48.8566]})
    found = distances_from(["London", "Paris"], coordinates=cities.assign(city=["London", "Paris"]))
    assert found[0, 1] == pytest.approx(343.6, abs=0.2)


def test_every_spatial_method_is_bound_and_labels_keep_their_order():
    methods = resolve(["spatial:decay=1", "ols", "spatial"])
    bound = locate(methods, UNITS, coordinates=POINTS)
    assert list(bound.items()) == list(methods.items())
    assert bound["spatial"].places is bound["spatial:decay=1"].places is not None
    assert methods["spatial"].places is None


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ({}, "needs to know where"),
        ({"coordinates": POINTS, "distances": SQUARE}, "not both"),
        ({"coordinates": 3}, "cannot be read as a table"),
        ({"coordinates": {}}, "either lat and lon or x and y"),
        ({"coordinates": POINTS.rename(columns={"x": "lat", "y": "v"})}, "either lat and lon"),
        ({"coordinates": POINTS.assign(lat=0, lon=0)}, "either lat and lon"),
        ({"coordinates": POINTS.assign(store=["p", "q", "r"])}, "1 column with the units' ids"),
        ({"coordinates": POINTS[:2]}, "no values for 1 unit: 'b'"),
        ({"coordinates": POINTS.assign(y=[0, None, 4])}, "no values for 1 unit: 'NA'"),
        ({"coordinates": POINTS.assign(y=[0, np.inf, 4])}, "infinite"),
        ({"coordinates": POINTS.assign(y=["0", "far", "4"])}, "'far'"),
        ({"coordinates": pd.concat([POINTS, POINTS.assign(x=1)])}, "repeated with other values"),
        ({"coordinates": {unit: {"lat": 120, "lon": 10} for unit in UNITS}}, "not on Earth"),
        ({"distances": -SQUARE}, "cannot be negative"),
        ({"distances": SQUARE.iloc[:2, :2]}, "no values for 1 unit: 'b'"),
        ({"distances": LONG[:2]}, "lacks 1 pair, such as 'NA' and 'b'"),
        ({"distances": pd.concat([LONG, LONG.assign(minutes=1)])}, "repeated with other values"),
        ({"distances": POINTS.assign(size=1)}, "neither square"),
        ({"distances": {"b": 3}}, "has the entry 'b'"),
    ],
)
def test_bad_input_is_refused(source, message):
    with pytest.raises(InputError, match=message):
        distances_from(**source)


def test_places_that_no_method_uses_are_refused():
    with pytest.raises(InputError, match="Only spatial uses --distances"):
        locate(resolve("ols"), UNITS, distances=SQUARE)


def test_a_study_uses_the_places(tmp_path):
    sales = np.random.default_rng(0).normal(10, 1, (3, 12))
    frame = pd.DataFrame(
        {"store": np.repeat(UNITS, 12), "day": np.tile(range(12), 3), "quantity": sales.ravel()}
    )
    LONG.to_csv(tmp_path / "distances.csv", index=False)
    for source in ({"coordinates": POINTS}, {"distances": tmp_path / "distances.csv"}):
        result = scdask.placebo(frame, treated="007", start=10, method="spatial:decay=1", **source)
        weights = result.weights.set_index("donor").weight
        assert_allclose(weights[["NA", "b"]], np.array([np.e, 1]) / (np.e + 1))
