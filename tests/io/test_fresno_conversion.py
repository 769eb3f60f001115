import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import shapely

from mate.errors import MateError
from mate.io import fresno
from mate.io.folder import read_study
from mate.io.fresno_download import listed_files
from mate.paper.fresno import shared_sensors

PLACES = np.array([[0, 0], [0, 100], [0, 5380], [0, 15940], [0, 16000]]) + [6_330_000, 2_190_000]
LINKS = pd.DataFrame(
    {
        "link_key": [f"({node}, {node + 1}, '0')" for node in range(4)],
        "id": [10, 11, 12, 13],
        "link_type": ["DMOLK", "LWRLK", "LWRLK", "DMDLK"],
        "length": [0, 1.0, 2.0, 0],
        "lane": [1, 2, 1, 1],
        "k": [4990000128, 1800, 2000, 4990000128],
        "ff_speed": [99999, 30, 60, 99999],
        "inrix_id": [np.nan, 555, np.nan, np.nan],
        "median_inc": [0, 40, 50, 0],
        "bus_stops": [0, 1, 0, 0],
        "intersections": [0, 0, 2, 0],
    }
)


def sample(date, hour):
    """Link 11 alone has sensors. At 17:00 one of its two stations is down, and its usual speed beats the reference."""
    first_year, on_link = date.startswith("2019"), np.array([0, 1, 0, 0])
    return LINKS.assign(
        date=date,
        hour=hour,
        counts=np.where(on_link, 1000 if first_year else 500, np.nan),
        pems_ids=np.where(on_link, "[7]" if hour == 17 else "[8, 7]", "[]"),
        speed_avg=on_link * (0 if hour == 18 else 20),
        speed_hist_avg=on_link * (50 if hour == 17 else 24),
        speed_ref_avg=on_link * (40 if first_year else 30),
        speed_sd=on_link * 3,
        speed_hist_sd=on_link,
        incidents=on_link * (4 if first_year else 6),
    )


@pytest.fixture(scope="module")
def raw(tmp_path_factory):
    """Invented files in the authors' layout, down to a node table whose positions are out of order."""
    raw = tmp_path_factory.mktemp("raw")
    LINKS.to_csv(raw / "fresno-link-specific-data.csv", index=False)
    lines = shapely.linestrings(np.stack([PLACES[:-1], PLACES[1:]], axis=1))
    gpd.GeoSeries(lines, crs="EPSG:2228").to_file(raw / "fresno-links-gis.shp")
    nodes = pd.DataFrame({"key": range(5), "type": ["DMOND", "FWJCT", "FWJCT", "FWJCT", "DMDND"]})
    nodes[["lon", "lat"]] = PLACES[::-1]
    nodes = nodes.assign(pop_tract=[1, 2, 3, 4, 5], median_inc=[1e4, 2e4, np.nan, 4e4, 9e4], stops_tract=1)
    nodes.to_csv(raw / "fresno-nodes-gis-data.csv", index=False)
    scipy.sparse.save_npz(raw / "Q-sparse-fresno.npz", scipy.sparse.csc_array(([700.0], ([0], [4])), shape=(5, 5)))
    (raw / "paths-fresno-k3.csv").write_text("0,1,2,3,4\n")
    for name in listed_files("peak").query("part == 'peak'").name:
        sample(name[:10], int(name[11:13])).to_csv(raw / name, index=False)
    for year in (2019, 2020):
        hours = [sample(f"{year}-10-{day:02}", hour) for day in range(5, 12) for hour in range(4, 23)]
        joined = pd.concat(hours).assign(year=year, period="unused")
        joined.to_csv(raw / f"fresno-spatiotemporal-link-data-{year}.csv.gz", index=False)
    return raw


@pytest.fixture(scope="module", params=["peak", "all"])
def hours(request):
    return request.param


@pytest.fixture(scope="module")
def converted(raw, hours, tmp_path_factory):
    return fresno.convert(raw, tmp_path_factory.mktemp("studies"), hours)[0].parent


def test_hours_and_weekdays_are_selected(converted, hours):
    study = read_study(converted / "measured-2019")
    assert study.periods == tuple(map(str, range(16, 19) if hours == "peak" else range(6, 21)))
    assert set(pd.to_datetime(study.observations.date).dt.strftime("%Y %w")) == {"2019 2", "2019 3", "2019 4"}


def test_the_paper_version(converted):
    study = read_study(converted / "paper-2020")
    assert list(study.links.connector) == [True, False, False, True]
    assert list(study.links.incidents) == [0, 6, 0, 0]
    assert study.links.free_flow_time[1] == 1.5
    assert 120 / 40 < study.links.free_flow_time[2] < 120 / 30
    assert (study.demand_period, study.crs, list(study.paths.links[0])) == ("16", "EPSG:2228", [0, 1, 2, 3])
    seen = study.observations.query("link == 1")
    assert set(seen.flow) == {500 / 1000 * 1800 * 2}
    assert list(seen.groupby("period").travel_time.mean()[["16", "17"]]) == [2.5, 1.5]
    assert (set(seen.flow_sensor), set(seen.travel_time_sensor)) == ({"pems-7-8"}, {"inrix-555"})
    assert study.sample_features == ("travel_time_sd",)
    assert study.utility.set_index("feature").loc["travel_time"].tolist() == [-3.06, -1]


def test_the_measured_version(converted):
    study = read_study(converted / "measured-2020")
    assert list(study.links.free_flow_time[1:3]) == [2, 2]
    seen = study.observations
    assert (set(seen.flow), set(seen.flow_sensor)) == ({500}, {"pems-7-8"})
    assert list(seen.travel_time.isna()) == list(seen.period == "18")
    assert seen.dropna()[["travel_time", "travel_time_sensor"]].drop_duplicates().values.tolist() == [[3, "inrix-555"]]
    assert study.utility.empty and not study.sample_features


def test_nodes_lie_on_their_links(converted):
    paper, measured = (read_study(converted / name).nodes for name in ("paper-2019", "measured-2019"))
    np.testing.assert_array_equal(paper[["x_coord", "y_coord"]], PLACES)
    assert list(paper.zone_id[paper.centroid]) == ["0", "4"]
    assert list(paper.income) == [10, 20, 30, 40, 90]
    assert list(measured.population) == [5, 4, 3, 2, 1]


def test_a_rerun_gives_the_same_bytes(raw, hours, converted, tmp_path):
    def contents(folder):
        return {path.relative_to(folder): path.read_bytes() for path in folder.glob("*/*")}

    fresno.convert(raw, tmp_path, hours)
    assert contents(tmp_path) == contents(converted)


def test_patterns_are_means_over_roads(raw):
    table = fresno.patterns(raw, "all")
    assert len(table) == 2 * 3 * 15
    columns = ["year", "hour", "count_per_lane", "speed", "speed_sd", "income", "incidents"]
    assert table.loc[0, columns].tolist() == [2019, 6, 500, 20, 3, 45, 2]


def test_missing_files_are_named(tmp_path):
    with pytest.raises(MateError, match="Download with hours='all'"):
        fresno.convert(tmp_path, tmp_path, "all")


@pytest.mark.filterwarnings("ignore:.*(1.609 times|counted links 240)")
def test_the_published_files(public_data, tmp_path, monkeypatch):
    monkeypatch.setenv("MATE_DATA_MIRROR", str(public_data / "mirror"))
    fresno.convert(fresno.download(tmp_path / "raw", base_url="unused:"), tmp_path)
    paper, measured = read_study(tmp_path / "paper-2020"), read_study(tmp_path / "measured-2020")
    assert (len(paper.links), paper.links.connector.sum(), len(paper.nodes)) == (2413, 696, 1789)
    assert (len(paper.demand), round(paper.demand.volume.sum()), len(paper.paths)) == (6970, 66_266, 20_840)
    for source, links, sensors in (("flow", 141, 78), ("travel_time", 1468, 699)):
        seen = measured.observations.dropna(subset=source)
        assert (seen.link.nunique(), seen[f"{source}_sensor"].nunique()) == (links, sensors)
    assert paper.observations.dropna(subset="flow").flow_sensor.nunique() == 78
    assert shared_sensors(paper, 5, 0).round().tolist() == [64, 73]
    timed = paper.observations.dropna(subset="travel_time")
    assert len(timed.groupby(["date", "period"])) == 39
    assert (timed.travel_time.to_numpy() >= paper.links.free_flow_time.to_numpy()[timed.link]).all()
    in_both_years = pd.concat([timed, read_study(tmp_path / "paper-2019").observations.dropna(subset="travel_time")])
    by_link = in_both_years.groupby(["link", "period"])
    np.testing.assert_allclose(by_link.travel_time_sd.first(), by_link.travel_time.std().fillna(0), atol=1e-7)
