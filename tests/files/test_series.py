"""Series files as utilities have them, through each of the readers that share them."""

import math
from datetime import UTC, datetime, timedelta
from textwrap import dedent
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from adapters.cli import main
from adapters.errors import InputError
from adapters.files import load_case, load_case_with_notes
from adapters.files.series.options import SeriesOptions
from adapters.scada.historian import read_export
from adapters.scada.map_file import load_tag_map
from adapters.scada.tag_map import TagMap
from adapters.settings.config import Config
from adapters.simulator.series import read_series

SITE = """
version: 1
timezone: Europe/Berlin
currency: EUR
power:
  buses: [a]
  loads: [{id: mill, bus: a, power_mw: demand}]
devices:
  - {id: grid, kind: grid_connection, bus: a, max_import_mw: 40, max_export_mw: 0,
     price_per_mwh: tariff}
profiles:
"""
INLINE = {"demand": "  - demand: [20]\n", "tariff": "  - tariff: [50]\n"}
TAGS = {"demand": "mill.power", "tariff": "grid.price"}
BERLIN = ZoneInfo("Europe/Berlin")
DAY = datetime(2026, 2, 3, tzinfo=BERLIN)
HOUR = timedelta(hours=1)
LOADS = [18.5 + (7 * hour) % 5 for hour in range(24)]
PRICES = [60.25 + (11 * hour) % 17 for hour in range(24)]


class Readers:
    """Each gives a series' hourly means from some time on, and leaves its notes in `notes`."""

    def __init__(self, write, caplog):
        self._write, self._caplog, self.notes = write, caplog, ""
        self.case_file = write("inline.yaml", SITE + "".join(INLINE.values()))
        self.case = load_case(self.case_file)

    def profile(self, content, name="demand", start=DAY, hours=24, **options):
        self._write("series.csv", content)
        others = "".join(line for other, line in INLINE.items() if other != name)
        source = {"file": "series.csv", **options}
        loaded = load_case_with_notes(self._write("case.yaml", f"{SITE}{others}  - {source}"))
        self.notes = " ".join(loaded.notes)
        quarters = loaded.case.sample(name, loaded.case.profile_clock(start, 4 * hours))
        return quarters.reshape(-1, 4).mean(axis=1).tolist()

    def actuals(self, content, name="demand", start=DAY, hours=24, **options):
        path = self._write("series.csv", content)
        found = read_series(path, self.case, SeriesOptions(**options))
        self.notes = self._caplog.text
        series = found.get(TAGS[name])
        return series.means(start.timestamp(), 3600, hours).tolist() if series else []

    def history(self, content, name="demand", start=DAY, hours=24, **options):
        config = Config(history={"file": self._write("series.csv", content), **options})
        export = read_export(
            config, TagMap(), self.case, datetime(2027, 1, 1, tzinfo=UTC).timestamp()
        )
        self.notes, self.export = " ".join(export.notes), export
        tags, table = export.rows
        _, times_s, values, _, _ = table[np.array(tags)[table[:, 0].astype(int)] == TAGS[name]].T
        asked_s = start.timestamp() + 3600 * np.arange(hours)
        return np.append(values, np.nan)[np.searchsorted(times_s, asked_s, "right") - 1].tolist()


@pytest.fixture
def readers(write, caplog):
    return Readers(write, caplog)


@pytest.fixture(params=["profile", "actuals", "history"])
def read(readers, request):
    return getattr(readers, request.param)


def table(header, row, values=LOADS, start=DAY):
    """In `row`, hour n runs from t to e, or u to w in UTC. Its value is v, or c with a comma."""
    lines = [header]
    for hour, value in enumerate(values):
        u = start.astimezone(UTC) + hour * HOUR
        t, e = u.astimezone(BERLIN), (u + HOUR).astimezone(BERLIN)
        lines.append(
            row.format(
                t=t, e=e, u=u, w=u + HOUR, v=value, c=str(value).replace(".", ","), n=hour + 1
            )
        )
    return "\n".join(lines) + "\n"


def scaled(factor, values=LOADS):
    return [round(value * factor, 6) for value in values]


def newest_first(text):
    header, *rows = text.splitlines()
    return "\n".join([header, *reversed(rows)])


ISO = "{t:%Y-%m-%d %H:%M}"
GERMAN = "{t:%d.%m.%Y %H:%M}"
LAYOUTS = {
    "wincc log": table(
        '"VarName";"TimeString";"VarValue";"Validity";"Time_ms"',
        '"mill.power";"{t:%d.%m.%Y %H:%M:%S}";{c};1;46056000000,0',
    )
    + '"$RT_COUNT$";25;;;;\n',
    "wincc trend": table('"mill.power Time";"mill.power ValueY"', GERMAN + ":00;{c}").encode(
        "utf-16"
    ),
    "ignition wide": table('"t_stamp","mill.power","pump"', f'"{ISO}:00.000","{{v}}","7"'),
    "ignition tall": table(
        "path,value,quality,timestamp", f"[default]works/mill.power,{{v}},Good,{ISO}:00.000"
    ),
    "pi": table("Data Source,Time,Value", r"\\PI1\mill.power,{t:%d-%b-%y %I:%M:%S %p},{v}"),
    "compact": table("time;mill.power", "{t:%Y%m%d%H%M};{c}"),
    "compact hours": table("time;mill.power", "{t:%Y%m%d%H};{c}"),
    "danish": table("Tidspunkt;mill.power;Bemærkning", "{t:%d-%m-%Y %H.%M.%S};{c};på").encode(
        "cp1252"
    ),
    "german": table(
        "Zählpunkt Süd\n\nDatum;Uhrzeit;Messstelle;Wert;Einheit;Qualität",
        "{t:%d.%m.%Y;%H:%M};mill.power;{c};kW;gut",
        scaled(1000),
    ).encode("cp1252"),
    "chinese": table(
        "时间,mill.power（兆瓦）", "{t.year}年{t.month}月{t.day}日 {t:%H:%M},{v}"
    ).encode("gbk"),
    "chinese long": table(
        "测点,时间,数值,单位", "mill.power,{t:%Y/%m/%d %H:%M},{v},万千瓦", scaled(0.1)
    ).encode("gbk"),
    "column of units": table("tag,time,value,Units", "mill.power,{u:%FT%TZ},{v},GJ/h", scaled(3.6)),
    "wide with units": table("time,mill.power,Unit,Status", ISO + ",{v},kW,OK", scaled(1000)),
    "named unit column": table("time,mill.power_unit,mill.power", ISO + ",kW,{v}", scaled(1000)),
    "row of units": table("time,mill.power\n,kW", ISO + ",{v}", scaled(1000)),
    "unit in the name": table("time,mill.power in kW", ISO + ",{v}", scaled(1000)),
    "thousands and tabs": table(
        "time\tmill.power [kW]\tx", ISO + "\t{v}\t0,5", [f"{v:.3f}" for v in LOADS]
    ),
    "units and qualities by their cells": table(
        "time,mill.power,EU,Flag", ISO + ",{v},kW,Good", scaled(1000)
    ),
    "units above the header": table(",kW\ntime,mill.power", ISO + ",{v}", scaled(1000)),
    "description above the units": table(
        "time,mill.power\n,The mill\n,kW", ISO + ",{v}", scaled(1000)
    ),
    "column of zones": table("time,mill.power,Timezone", "{u:%F %T},{v},+00:00"),
    "german day": table("Tag;Uhrzeit;mill.power", "{t:%d.%m.%Y;%H:%M};{c}"),
    "spare states": table("time,mill.power,pump,fan", ISO + ",{v},Bad,false"),
    "data frame": table(",mill.power", "{t},{v}"),
    "zone in the header": table("Time (UTC+0),mill.power", "{u:%F %T},{v}"),
    "newest first": newest_first(table("time;mill.power", GERMAN + ";{c}")),
    "end column": table("Datum bis;mill.power", "{e:%d.%m.%Y %H:%M};{c}"),
    "to 24:00": table("date,time,mill.power", "{t:%F},{n:02}:00,{v}"),
    "hour numbers": table("Datum;Stunde;mill.power", "{t:%d.%m.%Y};{n};{c}"),
    "from and to": table(
        "Datum;von;bis;mill.power [kWh]", "{t:%d.%m.%Y;%H:%M};{e:%H:%M};{c}", scaled(1000)
    ),
    "energy of each step": table("time,mill.power [GJ]", ISO + ",{v}", scaled(3.6)),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_reader_takes_every_layout(read, layout):
    assert read(LAYOUTS[layout]) == pytest.approx(LOADS)


ENTSOE = '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|DE-LU"'
ENTSOE_ROW = '"' + GERMAN + ' - {e:%d.%m.%Y %H:%M}","{v}","EUR"'
ENERGINET = "HourUTC;HourDK;PriceArea;SpotPriceDKK;SpotPriceEUR"
ENERGINET_ROW = "{u:%F %H:%M};" + ISO + ";DK1;499,5;{c}"
SMARD = "\ufeffDatum von;Datum bis;Deutschland/Luxemburg [€/MWh] Originalauflösungen"
SMARD_ROW = GERMAN + ";{e:%d.%m.%Y %H:%M};{c}"
EXCHANGES = {
    "entsoe": (ENTSOE, ENTSOE_ROW),
    "entsoe through a german excel": tuple(
        '"' + line.replace('"', '""')[2:].replace('""', "", 1) + '"'
        for line in (ENTSOE, ENTSOE_ROW)
    ),
    "entsoe of 2025": (
        "MTU (UTC),Area,Sequence,Day-ahead Price (EUR/MWh),Intraday Period (UTC),"
        "Intraday Price (EUR/MWh)",
        "{u:%d/%m/%Y %T} - {w:%d/%m/%Y %T},BZN|DK1,Without Sequence,{v},,",
    ),
    "smard": (SMARD, SMARD_ROW),
    "smard of 2022": (
        "Datum;Anfang;Ende;Deutschland/Luxemburg [€/MWh] Berechnete Auflösungen",
        "{t:%d.%m.%Y;%H:%M};{e:%H:%M};{c}",
    ),
    "smard in english": (
        "Start date;End date;Germany/Luxembourg [€/MWh] Original resolutions",
        "{t:%b %d, %Y %I:%M %p};{e:%b %d, %Y %I:%M %p};{v}",
    ),
    "energinet": (ENERGINET, ENERGINET_ROW),
    "unit after underscores": ("start_utc,price_EUR_MWh", "{u:%FT%TZ},{v}"),
}


@pytest.mark.parametrize("exchange", EXCHANGES)
def test_a_price_export_needs_no_option(readers, read, exchange):
    text = table(*EXCHANGES[exchange], PRICES)
    assert read(text, "tariff") == pytest.approx(PRICES)
    assert "for tariff" in readers.notes


def test_several_countries_or_areas_are_refused_with_the_option_that_chooses(readers, read):
    countries = table(SMARD + ";Polen [€/MWh] Originalauflösungen", SMARD_ROW + ";1,5", PRICES)
    with pytest.raises(InputError, match=r"could be tariff; choose.*Deutschland/Luxemburg"):
        read(countries, "tariff")
    assert read(countries, "tariff", columns={"tariff": "Polen"}) == [1.5] * 24
    assert "passed over 1 column: 'Deutschland" in readers.notes
    areas = table(ENERGINET, ENERGINET_ROW + "\n{u:%F %H:%M};" + ISO + ";DK2;7,5;1", PRICES)
    with pytest.raises(InputError, match=r"among 'DK1', 'DK2'.*where.*PriceArea"):
        read(newest_first(areas), "tariff")
    assert read(newest_first(areas), "tariff", where={"PriceArea": "dk1"}) == PRICES


def test_cents_convert_and_other_money_is_refused(read):
    def prices(unit, more="", cell=""):
        return table(f"time;tariff [{unit}]{more}", ISO + ";{c}" + cell, [8.5, 9.25] * 12)

    assert read(prices("€ct/kWh"), "tariff") == pytest.approx([85, 92.5] * 12)
    for text in (prices("øre/kWh"), prices("USD/MWh"), prices("/MWh", ";Currency", ";PLN")):
        with pytest.raises(InputError, match="another currency than the case's, EUR"):
            read(text, "tariff")
    with pytest.raises(InputError, match="another currency"):
        read(table("time,Spot price [DKK/MWh]", ISO + ",{v}"), "tariff")


def test_a_unit_among_the_words_of_a_name_is_not_overlooked(read):
    def prices(name):
        return read(table(f"time,{name}", ISO + ",8.5"), "tariff", columns={"tariff": name})

    assert (
        prices("Spotpreis ct/kWh netto") == prices("price_ct_per_kWh") == pytest.approx([85] * 24)
    )
    for name in ("spot_dkk", "Spotpris DKK ekskl. moms", "spot beans/kWh", "Preis in ct"):
        with pytest.raises(InputError, match=r"currency|none of /MWh"):
            prices(name)


def test_a_gas_price_is_not_taken_for_the_grids(read):
    with pytest.raises(InputError, match=r"no profile|none of|no value"):
        read(table("time,Spot gas [EUR/MWh]", ISO + ",{v}"), "tariff")


@pytest.mark.parametrize("order", [str, newest_first])
@pytest.mark.parametrize("exchange", ["entsoe", "smard", "smard of 2022", "energinet"])
@pytest.mark.parametrize(("day", "hours"), [((2026, 3, 29), 23), ((2026, 10, 25), 25)])
def test_the_days_on_which_the_clocks_change(readers, read, day, hours, exchange, order):
    start, prices = datetime(*day, tzinfo=BERLIN), [*PRICES, 5.5][:hours]
    found = read(order(table(*EXCHANGES[exchange], prices, start)), "tariff", start, hours)
    if read == readers.profile and hours == 25:
        prices[3] = prices[2]
    assert found == pytest.approx(prices)


def test_quarter_hours_newest_first_across_the_autumn_change(readers):
    first = datetime(2026, 10, 24, 23, tzinfo=UTC)
    times = [(first + step * HOUR / 4).astimezone(BERLIN) for step in range(16)]
    rows = [f"{time:%F %H:%M},{step // 4}" for step, time in enumerate(times)]
    text = "\n".join(["time,tariff", *reversed(rows)])
    assert readers.actuals(text, "tariff", first, 4) == [0, 1, 2, 3]


def test_an_export_with_the_skipped_hour_and_days_not_yet_priced(readers):
    start = datetime(2026, 3, 29, tzinfo=BERLIN)
    lines = table(ENTSOE, ENTSOE_ROW, [*PRICES[:23], *["-"] * 24], start).splitlines()
    lines.insert(3, '"29.03.2026 02:00 - 29.03.2026 03:00","",""')
    assert readers.profile("\n".join(lines), "tariff", start, 23) == PRICES[:23]
    assert "left out the days from row 26" in readers.notes


def test_hours_that_turn_into_quarters_make_one_profile(readers):
    rows = [f"{hour:02}:00-{hour + 1:02}:00,7" for hour in range(23)]
    rows += ["23:00-23:15,1", "23:15-23:30,2", "23:30-23:45,3", "23:45-00:00,6"]
    assert readers.profile("\n".join(["time,tariff", *rows]), "tariff") == [7] * 23 + [3]


@pytest.mark.parametrize("last", ["24:00", "00:00"])
def test_a_day_from_one_to_midnight_is_stamped_at_its_end(readers, last):
    text = table("time,tariff", "{n:02}:00,{v}", PRICES).replace("24:00", last)
    assert readers.profile(text, "tariff") == PRICES
    assert "the end of its step" in readers.notes


def test_end_stamps_that_could_be_a_day_of_utc_need_the_option(readers):
    text = table("time,tariff", "{e:%F %H:%M},{v}", PRICES)
    for read in (readers.profile, readers.actuals):
        with pytest.raises(InputError, match=r"stamped at their end.*means_until"):
            read(text, "tariff")
        assert read(text, "tariff", values="means_until") == PRICES
        assert read(text, "tariff", DAY + HOUR, values="means_from") == PRICES


def totals(first, modulus=math.inf):
    return [round(total % modulus, 2) for total in np.cumsum([first, *LOADS]).tolist()]


@pytest.mark.parametrize(
    "readings", [totals(73_402), totals(99_800, 100_000), totals(65_400, 2**16)]
)
def test_a_counter_is_differenced_where_it_is_said_to_be_one(read, readings):
    plain = table("time,demand", ISO + ",{v}", readings)
    with pytest.raises(InputError, match=r"only ever rises; if it is a counter.*MWh counter"):
        read(plain)
    assert read(plain, units={"demand": "MWh counter"}) == pytest.approx(LOADS)
    for header in ("demand [MWh]", "demand Zählerstand (MWh)"):
        assert read(plain.replace("demand", header)) == pytest.approx(LOADS)


def test_a_reset_costs_one_step_and_a_glitch_none(readers):
    readings = [500, 520, 0, 564, 584, 3, 25, 45]
    text = table("time,demand [MWh counter]", ISO + ",{v}", readings)
    for read in (readers.actuals, readers.history):
        assert read(text, hours=7) == pytest.approx([20, 22, 22, 20, math.nan, 22, 20], nan_ok=True)
        assert "set aside 2 readings" in readers.notes


def test_amounts_that_may_be_a_young_counter_are_refused(read):
    with pytest.raises(InputError, match="may be a counter or the MWh of each step"):
        read(table("time,demand [MWh]", ISO + ",{v}", [0, 20, 41, 60]))


@pytest.mark.parametrize(
    ("header", "good", "bad"),
    [
        ("Validity", "1", "0"),
        ("Quality", "192", "24"),
        ("Questionable", "FALSE", "TRUE"),
        ("Flag", "OK", "Bad"),
    ],
)
def test_an_invalid_value_is_unknown(readers, header, good, bad):
    lines = table(f"time,demand,{header}", ISO + ",{v}," + good).splitlines()
    lines[2] = f"2026-02-03 01:00,0,{bad}"
    for read in (readers.actuals, readers.history):
        assert read("\n".join(lines), hours=3) == pytest.approx([18.5, math.nan, 22.5], nan_ok=True)
        assert "as unknown, from row 3" in readers.notes
    with pytest.raises(InputError, match=r"row 3, demand: .*marked as bad"):
        readers.profile("\n".join(lines))


def test_unknown_quality_codes_and_zones_ask_for_their_option(readers):
    text = "time,demand,Status\n2026-02-03 00:00,20,W\n2026-02-03 01:00,0,F"
    readers.history(text)
    assert "--history-good W" in readers.notes
    assert readers.history(text, hours=2, good="W") == pytest.approx([20, math.nan], nan_ok=True)
    with pytest.raises(InputError, match="--history-timezone"):
        readers.history(text.replace("time", "time (CST)"))


def test_wincc_going_down_makes_its_tags_unknown(readers):
    rows = ["mill.power;03.02.2026 00:00:00;20;1", "$RT_OFF$;03.02.2026 00:30:00;0;2"]
    text = "\n".join(["VarName;TimeString;VarValue;Validity", *rows])
    assert readers.history(text, hours=2) == pytest.approx([20, math.nan], nan_ok=True)


def test_a_kilowatt_column_is_caught_by_every_reader(readers):
    text = table("time,demand", ISO + ",{v}", scaled(1000))
    for read in (readers.profile, readers.actuals):
        with pytest.raises(InputError, match=r"row 2, demand: 18500 MW is outside.*in kW"):
            read(text)
        assert read(text, units={"demand": "kW"}) == pytest.approx(LOADS)
    assert np.isnan(readers.history(text)).all()
    assert "in kW" in readers.export.problems["mill.power"]


@pytest.mark.parametrize("separator", [",", ";", "\t", "|"])
def test_a_thousands_mark_is_never_guessed(read, separator):
    text = table(f"time{separator}demand [kW]", ISO + separator + "{v}", ["980", "1.020"] * 12)
    with pytest.raises(InputError, match=r"row 3.*thousands separator.*decimal"):
        read(text)
    assert read(text, decimal=",") == pytest.approx([0.98, 1.02] * 12)


def test_a_time_far_from_the_rest_is_questioned(readers):
    text = table("time,demand", ISO + ",{v}").replace("2026-02-03 05", "2062-02-03 05")
    for read in (readers.profile, readers.actuals):
        with pytest.raises(InputError, match="row 7, time: 2062-02-03 05:00 is far from"):
            read(text)
    readers.history(text)
    assert readers.export.until == DAY + 23 * HOUR
    assert "from row 7: 2062-02-03 05:00 is far from" in readers.notes
    readers.history(text.replace("2062-02-03 05", "2026-02-04 05"))
    assert "row 7, at 2026-02-04 05:00, is out of order" in readers.notes
    readers.history(text.replace("2026", "2062"))
    assert "24 rows in the future" in readers.notes


def test_rows_whose_seconds_were_cut_off_keep_their_order(readers):
    rows = [
        f"03.02.2026 00:0{minute};{value}" for minute, value in zip("0011", "1234", strict=True)
    ]
    for order in (str, newest_first):
        readers.history(order("\n".join(["time;mill.power", *rows])))
        samples = readers.export.rows.table[:, 1:3] - [DAY.timestamp(), 0]
        assert samples.tolist() == [[0, 1], [30, 2], [60, 3], [90, 4]]


def test_the_order_of_day_and_month_follows_from_unbroken_days(read):
    for pattern in ("{t:%d/%m/%Y %H:%M}", "{t:%m/%d/%Y %H:%M}"):
        assert read(table("time,demand", pattern + ",{v}", LOADS * 2)) == LOADS
    with pytest.raises(InputError, match=r"day or the month first.*day.first"):
        read(table("time,demand", "{t:%d/%m/%Y %H:%M},{v}"))


def test_a_tag_map_in_a_code_page_binds_a_counter(readers, write, caplog):
    rows = "tag;historian;unit;Bemerkung\nmill.power;Mühle Süd;kWh counter;20 °C"
    tag_map = load_tag_map(write("map.csv", rows.encode("cp1252")), readers.case, "site")
    assert "read as Windows-1252" in caplog.text
    path = write("e.csv", table("Zeit;Mühle Süd", GERMAN + ";{v}", [7000, 9000]).encode("cp1252"))
    export = read_export(Config(history={"file": path}), tag_map, readers.case)
    assert export.rows.table[:, 1:4].tolist() == [[DAY.timestamp(), 2, 3600]]


def test_the_flags_reach_the_readers(readers, write, capsys):
    path = str(write("meter.csv", table("time,Z17", ISO + ",{v}", totals(73_402)[:3])))
    site = str(readers.case_file)

    def flags(flag):
        options = f"--{flag}-column", "mill.power=Z17", f"--{flag}-unit", "mill.power=MWh counter"
        return [f"--{flag}", path, *options]

    assert main(["check", site, *flags("history")]) == 0
    assert "19.5 MW" in capsys.readouterr().out
    assert main(["backtest", site, "--exact", "--dispatchers", "foresight", *flags("actuals")]) == 0
    assert f"{50 * (18.5 + 20.5):,.0f}" in capsys.readouterr().out
    assert main(["backtest", site, "--forecasts", path, "--forecasts-column", "Z17"]) == 2
    assert capsys.readouterr().err == "--forecasts-column: write it as NAME=VALUE\n"


HEADS = st.sampled_from(
    dedent("""
        time;date;von;bis;hour;tag;value;unit;Currency;Validity;demand;demand [kWh];demand Time
        demand [MWh counter];demand Status;tariff [ct/kWh];SpotPriceEUR;MTU (CET/CEST);
    """)
    .strip()
    .replace("\n", ";")
    .split(";")
)
CELLS = st.text("0123456789-.,: e", max_size=6) | st.sampled_from(
    [
        *("2026-10-25 02:00", "25.10.2026", "2026-03-29 02:00", "00:00", "12:00", "24:00"),
        *("00:00 - 12:00", "01/02/2026", "demand", "1e308", "5", "1.234", "Bad", "kWh", ""),
    ]
)


def test_any_table_is_read_or_refused(readers):
    @settings(max_examples=150, deadline=None, derandomize=True)
    @given(
        st.lists(HEADS, min_size=1, max_size=5),
        st.lists(st.lists(CELLS, min_size=5, max_size=5), max_size=4),
    )
    def check(header, rows):
        text = "\n".join(";".join(row[: len(header)]) for row in [header, *rows])
        for read in (readers.profile, readers.actuals, readers.history):
            try:
                assert not np.isinf(read(text)).any()
            except InputError as error:
                assert "series.csv" in str(error) or "case.yaml" in str(error)

    check()
