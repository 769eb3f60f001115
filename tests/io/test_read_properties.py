"""Seeded properties of the reader: a dialect changes nothing, and damage never gives a stray exception."""

import numpy as np
import pandas as pd
import pytest
from dialects import ENDS, FORMATS, in_a_dialect, pick, random_study, write_study
from village import read

from mate.errors import MateError

pytestmark = pytest.mark.slow
CELLS = [
    "",
    "-1",
    "0",
    "1e400",
    "inf",
    "nan",
    "Total",
    "24:00",
    "9" * 30,
    "1,5",
    '"',
    "é",
    "'=1",
    "km",
    "0001-01-01",
    "both",
    "\0",
]


def ordered(table):
    return table.sort_values(list(table), ignore_index=True)


@pytest.mark.parametrize("seed", range(60))
def test_a_study_reads_back_the_same_in_any_dialect(tmp_path, seed):
    rng = np.random.default_rng(seed)
    truth = random_study(rng)
    study = read(write_study(tmp_path, in_a_dialect(truth, rng, seed), rng.choice(list(FORMATS), len(truth))))
    link, seen, ends = truth["link"], truth["observations"], study.links[ENDS].astype(int)
    connector = link.facility_type == "connector"
    pairs = [
        (
            ends.join(study.links[["length", "free_flow_time", "capacity"]]),
            link[[*ENDS, "length"]].assign(
                free_flow_time=60 * link.length / link.free_speed,
                capacity=(link.capacity * link.lanes).mask(connector, np.inf),
            ),
        ),
        (study.demand.drop(columns="period").astype(float), truth["demand"]),
        (
            study.observations.join(ends, on="link")[[*ENDS, "date", "period", "flow", "travel_time"]],
            seen[ENDS]
            .assign(date=seen.timestamp.dt.strftime("%Y-%m-%d"), period=seen.timestamp.dt.hour.astype(str))
            .join(seen[["flow", "travel_time"]]),
        ),
    ]
    for found, expected in pairs:
        pd.testing.assert_frame_equal(ordered(found), ordered(expected), check_dtype=False, rtol=1e-9)
    assert study.nodes.node_id[study.nodes.centroid].tolist() == list(map(str, truth["node"].zone_id.dropna()))
    assert (study.link_features, study.node_features, study.sample_features) == ((), (), ())


def damaged_table(table, rng):
    table = table.astype(object).reset_index(drop=True)
    row, column, other = (int(rng.integers(size)) for size in (len(table), table.shape[1], table.shape[1]))
    match rng.integers(6):
        case 0:
            table.iloc[row, column] = pick(rng, *CELLS)
        case 1:
            table.iloc[:, column] = pick(rng, *CELLS)
        case 2:
            table = table.drop(columns=table.columns[column])
        case 3:
            table = table.rename(
                columns={table.columns[column]: table.columns[other], table.columns[other]: table.columns[column]}
            )
        case 4:
            table = table[: rng.integers(3)]
        case _:
            table = pd.concat([table, table[row:]])
    return table


def damaged_bytes(content, rng):
    start = int(rng.integers(len(content)))
    inserted = pick(rng, b"", rng.bytes(2), b"\n", b",", b'"', content[:40])
    return content[:start] + inserted + pick(rng, b"", content[start:], content[start + int(rng.integers(1, 30)) :])


def read_damaged(folder, seed):
    """Whether the damaged study was read."""
    rng = np.random.default_rng(seed)
    tables = in_a_dialect(random_study(rng), rng, seed)
    if rng.random() < 0.6:
        name = pick(rng, "link", "observations", *tables)
        write_study(folder, tables | {name: damaged_table(tables[name], rng)}, ["csv"] * len(tables))
    else:
        path = pick(rng, *sorted(write_study(folder, tables, rng.choice(list(FORMATS), len(tables))).iterdir()))
        path.write_bytes(damaged_bytes(path.read_bytes(), rng))
    try:
        study = read(folder)
    except MateError:
        return False
    assert np.isfinite(study.links.free_flow_time).all() and (study.links.capacity > 0).all()
    assert not (study.observations[["flow", "travel_time"]] < 0).any(axis=None) and (study.demand.volume > 0).all()
    return True


@pytest.mark.parametrize("batch", [0, *(pytest.param(batch, marks=pytest.mark.long) for batch in (1, 2, 3))])
def test_a_damaged_study_is_read_or_refused(tmp_path, batch):
    outcomes = {read_damaged(tmp_path / str(seed), seed) for seed in range(30 * batch, 30 * batch + 30)}
    assert outcomes == {True, False}
