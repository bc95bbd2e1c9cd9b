import zipfile

import openpyxl
import pytest

from adapters.files import load_case
from tests.support.needs import CITY, PAPER_CASE, reference


@pytest.fixture
def edited(tmp_path):
    def edited(change):
        book = openpyxl.load_workbook(reference(PAPER_CASE), data_only=True)
        change(book)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return edited


def test_periods_become_hours_and_ratios_efficiencies():
    case = load_case(reference(PAPER_CASE))
    devices = {device.id: device for device in case.devices}
    assert list(devices) == ["gen1", "gen2", "wind3", "gBoiler1", "gWell1", "gWell2"]
    chp = devices["gen2"]
    assert (chp.ramp_up_mw_per_h, chp.cost.linear, chp.heat_cost.quadratic) == (200, 36, 0.2)
    assert (devices["gen1"].efficiency, devices["gBoiler1"].efficiency) == (12 / 50, 30 / 50)
    assert (case.gas.sonic_speed, case.heat.ambient_c) == (350, 0)
    assert {"eLoad5.power", "gLoad5.gas", "hLoad11.heat"} <= {tag for _, tag, _ in case.loads()}
    assert all(profile.history is None for profile in case.profiles.values())


def test_the_city():
    case = load_case(reference(CITY))
    sizes = map(len, (case.power.buses, case.gas.nodes, case.heat.pipes, case.devices))
    assert list(sizes) == [118, 150, 522, 63]
    assert next(device.cop for device in case.devices if device.id == "hPump1") == 1 / 0.33


def test_a_history_of_its_own(edited):
    def change(book):
        book["wind"]["B2"] = 1.5
        book["gen"]["R2"] = str([20.5] * 96)

    case = load_case(edited(change))
    assert case.profiles["wind3"].history[0] == 1.5
    assert case.past_setpoints == {"gen1": (20.5,) * 96}


def test_a_workbook_as_people_keep_it_reads_the_same(edited):
    def change(book):
        book.create_sheet("Notes", 0)["A1"] = "#REF!"
        book["eNet"]["E1"], book["eNet"]["E2"] = " MAXP (MW) ", "120,0"
        book["eNet"].insert_rows(4)
        book["eNet"].insert_rows(1, 2)
        book["eNet"].insert_cols(1)
        book["eNet"]["A1"] = "Lines of the town"
        book["gNode"].insert_rows(2)
        book["gNode"]["B2"] = "MPa"
        rows = list(book["gLoad"].values)
        book.remove(book["gLoad"])
        sheet = book.create_sheet("GLOAD ")
        for row in [rows[0], *reversed(rows[1:])]:
            sheet.append(row)

    assert load_case(edited(change)) == load_case(edited(lambda book: None))


def test_a_sheet_of_series_may_hold_its_header_alone(edited, caplog):
    case = load_case(edited(lambda book: book["wind"].delete_rows(2, 192)))
    assert "wind3" not in case.profiles
    assert "sheet wind has no rows, so left out: 'bus3(MW)'" in caplog.text


def test_problems_name_sheet_row_and_column(edited, problems):
    def change(book):
        book["gNet"]["D3"], book["gNet"]["C4"] = "far", 77
        book["gen"]["R2"] = "[x for x in range(96)]"
        book["hLoad"].delete_rows(100)
        book["eLoad"]["B1"] = "bus5(kW)"

    assert sorted(line.split(";")[0] for line in problems(edited(change))) == [
        "book.xlsx, sheet eLoad, row 1: unknown column 'bus5(kW)'",
        "book.xlsx, sheet gNet, row 3, length: 'far' is not a number",
        "book.xlsx, sheet gNet, row 4, gas.pipes[gPipe3].to: there is no gas node 'gNode77'",
        "book.xlsx, sheet gen, row 2, history_schedule: is not a list",
        "book.xlsx, sheet hLoad, row 1: has no row for time 3",
    ]


@pytest.mark.parametrize(
    ("sheet", "cell", "value", "message"),
    [
        ("hNet", "J2", "#N/A", "sheet hNet, cell J2: holds an error"),
        ("hNet", "J2", "=90+10", "sheet hNet, cell J2: holds an error, or a formula"),
        ("gNode", "B1", "pMax(bar)", "unknown column 'pMax(bar)'; did you mean 'pMax(MPa)'?"),
        ("gNode", "XFD1048576", 1, "spans more than 10,000,000 cells"),
    ],
)
def test_a_limit_is_never_lost_in_silence(edited, problems, sheet, cell, value, message):
    (line,) = problems(edited(lambda book: book[sheet].__setitem__(cell, value)))
    assert message in line


def test_a_zip_bomb_is_refused_unopened(tmp_path, problems):
    with (
        zipfile.ZipFile(tmp_path / "book.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book,
        book.open("xl/sharedStrings.xml", "w") as part,
    ):
        for _ in range(201):
            part.write(bytes(1_000_000))
    assert "unpacks to more than the limit of 200 MB" in problems(tmp_path / "book.xlsx")[0]
