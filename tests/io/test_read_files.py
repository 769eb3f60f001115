"""Files as people save them, other formats, options and limits."""

import gzip
import re
import subprocess
import sys

import h5py
import numpy as np
import pandas as pd
import pytest
from village import FILES, assert_same, errors, frame, notices, read, write

from mate.__main__ import main, parser
from mate.errors import MateWarning, StudyError
from mate.io import limits
from mate.io.folder import read_study
from mate.io.options import OPTION_NAMES, Options
from mate.io.plan.sources import Part, open_cells


def continental(text):
    return text.replace(",", ";").replace(".", ",")


def in_header(change):
    return lambda text: change(text.split("\n", 1)[0]) + "\n" + text.split("\n", 1)[1]


SAVED_AS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16 with tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "windows-1252": lambda text: text.encode("cp1252"),
    "ctrl-z": lambda text: text.replace("\n", "\r\n") + "\x1a",
    "old mac": lambda text: text.replace("\n", "\r"),
    "decimal commas": continental,
    "thousands": lambda text: re.sub(r"\b1(\d00(\.5)?)", r'"1,\1"', text),
    "continental thousands": lambda text: re.sub(r"\b1(\d00)", r"1.\1", continental(text)),
    "spaced thousands": lambda text: re.sub(r"\b1(\d00)", "1\u202f\\1", text),
    "full-width digits": lambda text: text.replace("1500", "１５００"),
    "header words": in_header(lambda header: header.title().replace("_", " ")),
    "padding": lambda text: text.replace(",", " , "),
    "title and empty rows": lambda text: "Village, 2024\n\n" + text.replace("\n", "\n,,\n\n"),
    "float ids": lambda text: re.sub(r"(?m)^(\d|12),", r"\1.0,", text),
    "trailing separators": lambda text: text.replace("\n", ",,\n"),
    "gzip": lambda text: gzip.compress(text.encode(), mtime=0),
}


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return read(write(tmp_path_factory.mktemp("clean")))


def test_clean_study(clean):
    assert (clean.name, clean.periods, clean.notices) == ("Village", ("8", "17"), ())
    assert clean.links.link_id.tolist() == ["007", "12", "-1576#1", "Café", "out"]
    assert clean.links.free_flow_time.tolist() == [1, 2, 2, 4.5, 1]
    assert clean.links.capacity.tolist() == [np.inf, 2400, 1800, 600, np.inf]
    assert clean.nodes.jobs.tolist() == [10, 0, 0, 0, 1250.5]
    np.testing.assert_array_equal(clean.observations.flow, [1100, 0, np.nan])


@pytest.mark.parametrize("style", SAVED_AS)
def test_saved_files_read_like_clean_ones(tmp_path, clean, style):
    assert_same(read(write(tmp_path, **{stem: SAVED_AS[style](text) for stem, text in FILES.items()})), clean)


def test_parquet_and_dataframes_read_like_csv(tmp_path, clean):
    tables = {stem: frame(text) for stem, text in FILES.items()}
    for stem, table in tables.items():
        table.to_parquet(tmp_path / f"{stem}.parquet")
    assert_same(read(tmp_path), clean)
    links = tables.pop("link").set_index("link_id")
    assert_same(read(links=links, nodes=tables.pop("node"), **tables), clean)


def test_dataframes_of_any_column_types():
    links = pd.DataFrame(
        {
            "link_id": pd.Series([1, "b"], dtype=object),
            "from_node_id": pd.array([1, 2], dtype="Int64"),
            "to_node_id": pd.Categorical([2.0, 3.0]),
            "free_flow_time": pd.Series([1, "2.5"], dtype=object),
            "capacity": [np.inf, 900],
            "facility_type": ["connector", None],
            "lit": [True, False],
        }
    ).set_axis([7, 7])
    counts = pd.DataFrame({"link_id": 1, "period": [8, 9], "date": pd.Timestamp("2024-03-12"), "n": [5, 6]})
    config = {"hours": np.int64(8), "weekdays": ["mon", "tue"], "rename": {"n": "flow"}}
    study = read(links=links, observations=counts, config=config, demand=frame(FILES["demand"])[:0])
    columns = ["link_id", "from_node_id", "to_node_id", "free_flow_time", "lit"]
    assert study.links[columns].to_numpy().tolist() == [["1", "1", "2", 1, 1], ["b", "2", "3", 2.5, 0]]
    assert study.observations[["date", "period", "flow"]].to_numpy().tolist() == [["2024-03-12", "8", 5]]


def test_a_file_without_rows_is_noticed(tmp_path):
    assert "observations.csv: it holds no rows" in notices(read(write(tmp_path, observations="link_id,period,flow\n")))


def test_a_mark_that_could_be_either_needs_the_option(tmp_path):
    write(tmp_path, demand="o_zone_id;d_zone_id;volume\nA;B;1.500\n")
    assert "decimals or thousands: line 2 ('1.500')" in errors(tmp_path)
    assert [read(tmp_path, decimal=mark).demand.volume[0] for mark in ("comma", "point")] == [1500, 1.5]


def test_code_page_option(tmp_path):
    write(tmp_path, link=FILES["link"].replace("Café", "Łódź").encode("cp1250"), observations=None)
    assert "Windows-1252" in notices(read(tmp_path))
    assert read(tmp_path, encoding="cp1250").links.link_id[3] == "Łódź"


def test_all_problems_come_at_once_with_the_lines_the_user_sees(tmp_path):
    found = errors(
        write(
            tmp_path,
            link="Roads\n\n"
            + FILES["link"].replace("arterial", '"two\nlines"').replace("2.25", "-2")
            + "12,3,9,1,30\n",
            demand="o_zone_id,d_zone_id,volume\nA,B,many\n\nA,C,1\n",
            observations="link_id,period,flow\n99,8,1\n",
        )
    )
    for expected in (
        "link.csv: length is negative: line 8 ('-2')",
        "link.csv: link_id is repeated: line 5 ('12'), line 10 ('12')",
        "link.csv: to_node_id is not in node.csv: line 10 ('9')",
        "demand.csv: volume is not a number: line 2 ('many')",
        "demand.csv: d_zone_id names zones that no node has (C): line 4",
        "observations.csv: link_id is not in the link table: line 2 ('99')",
    ):
        assert expected in found


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (b"", "empty"),
        (b"PK\x03\x04", "Save the table as CSV"),
        (b"from,to,n\nA,B,1\n", "missing columns: o_zone_id; d_zone_id; volume. It has from, to, n"),
        (b"o_zone_id,d_zone_id,volume\nA,B,1,500\n", "line 2 has 4 cells"),
        (b'o_zone_id,d_zone_id,volume\nA,B,"1\nB,A,2\n', "line 2 has a stray or unclosed quote"),
        (b"o_zone_id,d_zone_id,volume,Volume\nA,B,1,2\n", "repeated columns: volume"),
        (gzip.compress(FILES["demand"].encode(), mtime=0)[:-12] + bytes(4), "cannot be read"),
    ],
)
def test_broken_files(tmp_path, content, expected):
    assert expected in errors(write(tmp_path, demand=content))


def test_missing_inputs(tmp_path):
    assert "no such folder" in errors(tmp_path / "absent")
    assert "no link table" in errors(tmp_path)
    assert "absent.csv: cannot be read" in errors(write(tmp_path), demand=tmp_path / "absent.csv")


def test_options_from_config_keywords_and_flags(tmp_path):
    config = "long_length,speed,hours,rename\nkm,kph,17,Trips Made=volume\n"
    write(tmp_path, config=config, demand=FILES["demand"].replace("volume", "Trips Made"))
    study = read(tmp_path)
    assert (study.periods, study.speed_unit) == (("17",), "km/h")
    assert study.links.length[2] == pytest.approx(2 / 1.609344)
    given = vars(parser().parse_args(["check", "village", "--hours", "7-9", "--no-day-first"]))
    flags = {name: given[name] for name in OPTION_NAMES if given[name] is not None}
    assert flags == {"hours": "7-9", "day_first": False}
    assert read(tmp_path, **flags).periods == ("8",)
    assert "unknown options: hour" in errors(tmp_path, hour=8)


@pytest.mark.parametrize("option", ["length_unit", "crs", "hours", "weekdays", "rename", "encoding", "period_hours"])
def test_bad_option_values(tmp_path, option):
    assert f"{option} cannot be 'furlong'" in errors(write(tmp_path), **{option: "furlong"})


def test_notices_are_warnings(tmp_path):
    with pytest.warns(MateWarning, match="taken as miles") as caught:
        read_study(write(tmp_path, config=None))
    assert caught[0].filename == __file__


def write_omx(path, matrices, **lookups):
    with h5py.File(path, "w") as file:
        for group, items in (("data", matrices), ("lookup", lookups)):
            for name, values in items.items():
                file[f"{group}/{name}"] = values


def test_omx_follows_its_lookup(tmp_path, clean):
    write_omx(write(tmp_path, demand=None) / "demand.omx", {"cars": [[0, 0], [1500.5, 0]]}, taz=[b"B", b"A"])
    assert_same(read(tmp_path), clean)


def test_several_omx_files_are_joined(tmp_path):
    write(tmp_path, link=FILES["link"] + "back,5,1,3,30,1,600,local\n", demand=None)
    write_omx(tmp_path / "out.omx", {"cars": [[0, 5], [0, 0]]}, taz=[b"A", b"B"])
    write_omx(tmp_path / "return.omx", {"cars": [[0, 7], [0, 0]]}, taz=[b"B", b"A"])
    demand = read(tmp_path, files="demand=*.omx").demand
    assert demand.drop(columns="period").to_numpy().tolist() == [["A", "B", 5], ["B", "A", 7]]
    write_omx(tmp_path / "return.omx", {"cars": [[0, 0], [7, 0]]})
    assert read(tmp_path, files="demand=*.omx").demand.equals(demand)
    write_omx(tmp_path / "out.omx", {"cars": [[0, 5], [0, 0]]})
    write_omx(tmp_path / "return.omx", {"cars": [[0, 7], [0, 0]]}, taz=[b"B", b"A"])
    assert read(tmp_path, files="demand=*.omx").demand.equals(demand)


def test_omx_without_a_lookup_goes_by_position(tmp_path):
    write_omx(write(tmp_path, demand=None) / "demand.omx", {"am": [[0, 5], [0, 0]], "pm": [[0, 7], [0, 0]]})
    assert "it holds am, pm. Name one with omx_matrix" in errors(tmp_path)
    study = read(tmp_path, omx_matrix="8=am,17=pm")
    assert study.demand.to_numpy().tolist() == [["A", "B", "8", 5], ["A", "B", "17", 7]]
    assert "no lookup" in notices(study)


@pytest.mark.parametrize("name", ["demand.omx", "demand.parquet", "demand.xlsx"])
def test_flipped_bits_in_binary_files(tmp_path, name):
    path, trips = tmp_path / name, frame(FILES["demand"])
    writers = {".omx": lambda path: write_omx(path, {"cars": [[0, 5], [0, 0]]}), ".parquet": trips.to_parquet}
    writers.get(path.suffix, trips.to_excel)(path)
    whole, refused = path.read_bytes(), 0
    for place in np.random.default_rng(0).integers(len(whole), size=60):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0x80]) + whole[place + 1 :])
        try:
            open_cells("demand", Part(path), Options(), lambda cell: False)
        except StudyError:
            refused += 1
    assert refused


def test_declared_sizes_are_refused(tmp_path):
    with h5py.File(tmp_path / "huge.omx", "w") as file:
        file.create_dataset("data/cars", shape=(10**6, 10**6), dtype=float, chunks=(10, 10))
    assert "1,000,000 zones are beyond the limit" in errors(write(tmp_path), demand=tmp_path / "huge.omx")
    (tmp_path / "huge.csv.gz").write_bytes(gzip.compress(b"x", mtime=0)[:-4] + b"\xff" * 4)
    assert "4,294,967,295 bytes are beyond the limit" in errors(tmp_path, demand=tmp_path / "huge.csv.gz")
    pd.DataFrame({"feature": ["x"] * 2000}).to_parquet(tmp_path / "long.parquet")
    assert "2,000 rows are beyond the limit" in errors(tmp_path, utility=tmp_path / "long.parquet")


def test_implied_sizes_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "PAIRS", 3)
    assert "4 O-D pairs" in errors(write(tmp_path, demand=None, generation="zone_id,trips\nA,5\n"))


@pytest.mark.slow
def test_reading_csv_imports_nothing_heavy(tmp_path):
    script = "import sys; from mate.io.folder import read_study; read_study(sys.argv[1]); print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", script, write(tmp_path)], text=True).split()
    assert not {"tensorflow", "geopandas", "h5py"} & set(modules)


def test_zero_jobs_are_refused(tmp_path, capsys):
    assert main(["estimate", str(write(tmp_path)), "--out", str(tmp_path / "out"), "--jobs", "0"]) == 2
    assert "n_jobs is 0" in capsys.readouterr().err
