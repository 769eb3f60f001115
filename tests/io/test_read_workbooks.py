"""Tables with error cells, merged cells and stray cells."""

import datetime
import subprocess
import sys
import zipfile

import openpyxl
import pytest
from village import FILES, assert_same, errors, notices, read, write

COUNTS = [["link_id", "period", "flow", "sensor_id"], ["12", 8, 1100, "a"], ["12", 17, 900, "a"]]
ERRORS = ["#REF!", "#DIV/0!", "#VALUE!", "#NAME?", "#NUM!", "#NULL!"]
ODS_NAMES = {
    "office": "urn:oasis:names:tc:opendocument:xmlns:office:1.0",
    "table": "urn:oasis:names:tc:opendocument:xmlns:table:1.0",
    "text": "urn:oasis:names:tc:opendocument:xmlns:text:1.0",
    "calcext": "urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0",
}
CAPPED = """
import resource, sys, mate
resource.setrlimit(resource.RLIMIT_AS, (4_000_000_000,) * 2)
try:
    print(mate.read_study(sys.argv[1]).observations.flow.tolist())
except mate.MateError as error:
    print(error)
"""


def xlsx(folder, rows=COUNTS, stem="observations", merged=(), **cells):
    """The village, with one of its tables as a workbook."""
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for place, value in cells.items():
        book.active[place] = value
    for places in merged:
        book.active.merge_cells(places)
    book.save(write(folder, **{stem: None}) / f"{stem}.xlsx")
    return folder


def cell(text, attributes=""):
    return f'<table:table-cell {attributes} office:value-type="string"><text:p>{text}</text:p></table:table-cell>'


def ods(folder, *rows, more=""):
    """The village, with counts as LibreOffice saves them."""
    rows = [map(cell, ["link_id", "period", "flow"]), *rows]
    table = "".join(f"<table:table-row>{''.join(row)}</table:table-row>" for row in rows) + more
    names = " ".join(f'xmlns:{name}="{address}"' for name, address in ODS_NAMES.items())
    body = f'<office:body><office:spreadsheet><table:table table:name="May">{table}</table:table></office:spreadsheet>'
    with zipfile.ZipFile(write(folder, observations=None) / "observations.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        content = f"<office:document-content {names}>{body}</office:body></office:document-content>"
        archive.writestr("content.xml", content)
    return folder


def read_capped(folder):
    command = [sys.executable, "-c", CAPPED, str(folder)]
    return subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout


@pytest.mark.parametrize("error", ERRORS)
def test_an_error_cell_is_refused_by_row(tmp_path, error):
    assert f"flow holds a spreadsheet's error: row 3 ('{error}')" in errors(xlsx(tmp_path, C3=error))


@pytest.mark.parametrize(("place", "column"), [("A2", "link_id"), ("B2", "period"), ("D2", "sensor_id")])
def test_an_error_cell_is_no_id(tmp_path, place, column):
    assert f"{column} holds a spreadsheet's error: row 2" in errors(xlsx(tmp_path, **{place: "#REF!"}))


def test_an_error_cell_does_not_lose_trips(tmp_path):
    matrix = [[None, "A", "B"], ["A", 0, "#DIV/0!"], ["B", 0, 0]]
    assert "row 2 ('#DIV/0!')" in errors(xlsx(tmp_path, matrix, "demand"))


def test_a_pasted_code_fence_is_no_row(tmp_path):
    assert_same(read(write(tmp_path / "pasted", node=f"```csv\n{FILES['node']}```\n")), read(write(tmp_path / "plain")))


def test_errors_that_do_not_matter(tmp_path):
    study = read(xlsx(tmp_path, E1="notes", E2="#REF!", C3="#N/A"))
    assert study.observations.flow.tolist() == [1100]
    assert "#N/A is taken as blank: row 3" in notices(study)


def test_merged_cells_hold_their_value_in_every_row(tmp_path):
    study = read(xlsx(tmp_path / "merged", merged=["A2:A3", "D2:D3"]))
    assert_same(study, read(xlsx(tmp_path / "plain")))
    assert "merged cells give their value to each of their rows" in notices(study)


def test_a_merged_title_header_or_whole_record_adds_no_row(tmp_path):
    rows = [["Trips"], ["o_zone_id", "d_zone_id", "volume"], [], ["A", "B", 1500.5]]
    merged = ["A1:C1", *(f"{column}{row}:{column}{row + 1}" for column in "ABC" for row in (2, 4))]
    assert read(xlsx(tmp_path, rows, "demand", merged)).demand.volume.tolist() == [1500.5]


def test_a_sheet_with_a_far_cell_reads_the_same(tmp_path):
    rows = [["link_id", "date", "time", "flow"]]
    rows += [[12, datetime.date(2024, 3, 5), datetime.time(8), 1100.5], [None, None, datetime.time(9), 900]]
    merged = ["A2:A3", "B2:B3"]
    study = read(xlsx(tmp_path / "far", rows, merged=merged, ZZ20000=" "))
    assert_same(study, read(xlsx(tmp_path / "near", rows, merged=merged)))
    assert "row 3 ('#REF!')" in errors(xlsx(tmp_path / "far", C3="#REF!", ZZ20000=" "))


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is Linux's")
@pytest.mark.slow
def test_a_stray_space_in_the_last_cell_does_not_abort(tmp_path):
    assert sorted(read_capped(xlsx(tmp_path / "xlsx", XFD1048576=" ")).strip("[]\n").split(", ")) == ["1100.0", "900.0"]
    gap = '<table:table-row table:number-rows-repeated="1000000"><table:table-cell/></table:table-row>'
    stray = f'<table:table-row><table:table-cell table:number-columns-repeated="90"/>{cell(" ")}</table:table-row>'
    assert "stray cell lies far" in read_capped(ods(tmp_path / "ods", map(cell, [12, 8, 5]), more=gap + stray))


def test_errors_and_merged_cells_of_opendocument(tmp_path):
    first = [cell(12, 'table:number-rows-spanned="2"'), cell(8), cell(1100)]
    second = ["<table:covered-table-cell/>", cell(9)]
    assert read(ods(tmp_path, first, [*second, cell(900)])).observations.flow.tolist() == [1100, 900]
    error = '<table:table-cell office:value-type="string" office:string-value="" calcext:value-type="error">'
    error += "<text:p>#DIV/0!</text:p></table:table-cell>"
    assert "row 3 ('#DIV/0!')" in errors(ods(tmp_path, first, [*second, error]))
