import gzip

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fastsens as fs


@pytest.fixture(scope="module")
def read(tmp_path_factory, public):
    path = tmp_path_factory.mktemp("periods") / "load.csv"

    def load(text, **options):
        path.write_text(text)
        return fs.read_load(path, public("case9"), **options)

    return load


def sheet(labels, title="time"):
    return f"{title},5\n" + "".join(f"{label},{90 + k}\n" for k, label in enumerate(labels))


def minutes_of(load):
    """From what the intervals cost in $, against their $/h."""
    result = fs.dispatch_intervals("case9", load, losses="none")
    return 60 * result.cost / sum(interval.cost for interval in result.intervals)


@pytest.mark.filterwarnings("error")
@given(
    st.dates(pd.Timestamp(2000, 1, 1).date(), pd.Timestamp(2060, 1, 1).date()),
    st.sampled_from(["%m/%d/%Y", "%d/%m/%Y", "%d.%m.%Y", "%d-%b-%y", "%Y/%m/%d", "%b %d %Y"]),
    st.sampled_from([" %H:%M", " %I:%M %p", " %H:%M:%S", ",%H", ",%H:%M"]),
)
def test_days_of_hours_are_read_however_they_are_written(read, start, date, clock):
    times = pd.date_range(start, periods=50, freq="h")
    load = read(sheet(times.strftime(date + clock), "date,hour" if "," in clock else "time"))
    assert load.index.tolist() == times.tolist()


def test_one_day_leaves_the_order_in_doubt_unless_it_is_given(read):
    text = sheet(["03/04/2030 01:00", "03/04/2030 02:00"])
    with pytest.warns(fs.FastsensWarning, match="month is taken to be first"):
        assert read(text).index[0].month == 3
    assert read(text, day_first=True).index[0].month == 4
    with pytest.raises(fs.InputError, match="not month first"):
        read(sheet(["30/04/2030"]), day_first=False)


def test_hour_ending_24_is_the_next_midnight(read):
    load = read(sheet(["12/31/2030,23:00", "12/31/2030,24:00", "01/01/2031,01:00"], "Date,HE"))
    assert load.index.tolist() == pd.date_range("2030-12-31 23:00", periods=3, freq="h").tolist()


@pytest.mark.parametrize("start", ["2030-03-10", "2030-11-03"])
def test_offsets_are_kept_over_a_change_of_clocks(read, start):
    times = pd.date_range(start, periods=5, freq="h", tz="America/Chicago")
    load = read(sheet(times))
    assert list(map(str, load.index)) == list(map(str, times))
    assert minutes_of(load) == pytest.approx(60)


def test_local_times_over_a_change_of_clocks_are_hours_all_the_same(read):
    def local(start):
        return pd.date_range(start, periods=5, freq="h", tz="Europe/Paris").tz_localize(None)

    with pytest.warns(fs.FastsensWarning, match="daylight saving before 2030-03-31 03:00"):
        assert minutes_of(read(sheet(local("2030-03-31")))) == pytest.approx(60)
    with pytest.warns(fs.FastsensWarning, match="comes twice"):
        autumn = read(sheet(local("2030-10-27")))
    assert autumn[5].tolist() == [90, 91, 92, 93, 94]
    assert minutes_of(autumn) == pytest.approx(60)


def test_a_time_repeated_on_an_ordinary_day_is_an_error(read):
    with pytest.raises(fs.InputError, match="repeated"):
        read(sheet(f"2030-06-01 {hour}:00" for hour in (13, 14, 14, 15)))


@pytest.mark.parametrize(
    ("title", "labels", "minutes"),
    [
        ("hour", [1, 2], 60),
        ("time", ["23:45", "24:00"], 15),
        ("day", [1, 2], 1440),
        ("date", [20300601, 20300602], 1440),
        ("date", ["2030-06-01"], 1440),
        ("date", ["2030-06-01", "2030-06-02"], 1440),
        ("MTU (CET/CEST)", ["01.06.2030 23:00 - 02.06.2030 00:00"], 60),
        ("time", ["01/06/2030 23:45:00 - 02/06/2030 00:00:00"], 15),
        ("time", ["06/01/2030 23:30 to 06/02/2030 00:00"], 30),
        ("time", ["2030-06-01T00:00Z/2030-06-01T01:00Z"], 60),
        ("time", ["2030-06-01 23:00 – 00:00", "2030-06-02 00:00 – 01:00"], 60),
        ("time", ["00:00 - 00:59", "01:00 - 01:59"], 60),
        ("time", ["2030-06-01 17:00 - 18:00", "2030-06-02 17:00 - 18:00"], 60),
        ("date,time", ["2030-06-01,00:00-01:00", "2030-06-01,01:00-02:00"], 60),
        ("date,hour", ["2030-06-01,00 - 01", "2030-06-01,01 - 02"], 60),
        ("time", ["2030-06-01 03:00-05:00", "2030-06-01 03:30-05:00"], 30),  # offsets from UTC
        (
            "time",
            [
                "31.03.2030 01:00 - 31.03.2030 03:00",
                "31.03.2030 03:00 - 31.03.2030 04:00",
                "31.03.2030 04:00 - 31.03.2030 05:00",
            ],
            60,
        ),
        ("Year,Month,Day,Period", ["2030,6,1,24", "2030,6,2,1"], 60),
        ("date,period", ["2030-06-01,47", "2030-06-01,48", "2030-06-02,1"], 30),
    ],
)
def test_the_length_of_a_period_follows_from_the_sheet(read, title, labels, minutes):
    assert minutes_of(read(sheet(labels, title))) == pytest.approx(minutes)


@pytest.mark.parametrize(
    ("title", "labels"),
    [
        ("interval", [1, 2]),
        ("period", ["night", "peak"]),
        ("period", ["1 - 5", "6 - 10"]),
        ("time", ["2030-06-01 12:00"]),
        ("date,period", ["2030-06-01,1", "2030-06-01,2"]),
    ],
)
def test_a_length_that_is_assumed_gets_a_warning_unless_it_is_given(read, title, labels):
    load = read(sheet(labels, title))
    with pytest.warns(fs.FastsensWarning, match="those of 5 minutes; give `minutes`"):
        assert minutes_of(load) == pytest.approx(5)
    fs.dispatch_intervals("case9", load, 5, losses="none")


HOURS = pd.date_range("2030-06-01", periods=3, freq="h")


@pytest.mark.parametrize(
    ("index", "minutes"),
    [
        (HOURS[:1], 60),
        (HOURS.to_period(), 60),
        (pd.period_range("2030-06-01", periods=1, freq="15min"), 15),
        (HOURS - HOURS[0], 60),
        (pd.timedelta_range("0h", periods=1, freq="30min"), 30),
        (pd.IntervalIndex.from_breaks(HOURS), 60),
        (HOURS.astype(str), 60),
        (HOURS.tz_localize("America/Chicago").strftime("%Y-%m-%d %H:%M-05:00"), 60),
        (HOURS.time, 60),
        (pd.date_range("2030-06-01", periods=2).date, 1440),
    ],
)
def test_the_length_of_a_period_follows_from_any_index_of_times(index, minutes):
    assert minutes_of(pd.DataFrame({5: 90.0}, index)) == pytest.approx(minutes)


def test_spans_keep_their_labels_and_must_have_one_length(read, run, tmp_path):
    spans = [f"27.10.2030 0{hour}:00 - 27.10.2030 0{hour + 1}:00" for hour in (1, 2, 2, 3)]
    assert read(sheet(spans[:2])).index.tolist() == spans[:2]
    with pytest.warns(fs.FastsensWarning, match="comes twice"):
        assert minutes_of(read(sheet(spans))) == pytest.approx(60)
    with pytest.raises(fs.InputError, match="13:15 has 15 minutes, and the first has 60"):
        minutes_of(read(sheet(["12:00 - 13:00", "13:00 - 13:15"])))
    (tmp_path / "spans.csv").write_text(sheet(spans[:2]))
    assert "intervals of 60 minutes" in run("dispatch case9 --losses none --load spans.csv").output


def test_a_scenario_table_is_of_hours_only_if_it_has_a_years_number_of_them(tmp_path, public):
    def scenarios(count):
        rows = "".join(f"{k} 0 7 0 4 1 200;\n" for k in range(1, count + 1))  # all load is 200 MW
        (tmp_path / "scenarios.m").write_text(f"chgtab = [\n{rows}];\n")
        return fs.read_load(tmp_path / "scenarios.m", public("case9")).iloc[:2]

    assert minutes_of(scenarios(8760)) == pytest.approx(60)
    with pytest.warns(fs.FastsensWarning, match="give `minutes`"):
        minutes_of(scenarios(24))


def test_a_long_series_in_any_order_and_packed_equals_the_wide_one(read, tmp_path):
    times = pd.date_range("2030-06-01", periods=4, freq="15min", name="time")
    wide = pd.DataFrame(np.arange(12.0).reshape(4, 3), times, pd.Index([5, 7, 9], name="bus"))
    long = wide.stack().rename("MW").sample(frac=1, random_state=0).to_csv()
    (path := tmp_path / "long.csv.gz").write_bytes(gzip.compress(long.encode()))
    found = fs.read_load(path, "case9")
    assert found.index.tolist() == times.tolist()
    assert_allclose(found[[5, 7, 9]], read(wide.to_csv()))


def test_a_gap_in_a_long_series_is_named(read):
    with pytest.warns(fs.FastsensWarning, match="bus 7 has no row"):
        assert read("hour,bus,MW\n1,5,1\n1,7,2\n2,5,3\n").to_numpy().tolist() == [[1, 2], [3, 0]]


@pytest.mark.parametrize(
    ("title", "labels"),
    [
        ("time", ["47649", "47649.04167", "47649.08333"]),
        ("time", ["47649.0", "47649.041666666664", "47649.083333333336"]),
        ("date,hour", ["47649,0", "47649,1", "47649,2"]),
        ("date,hour", ["2030-06-15,0.0", "2030-06-15,1.0", "2030-06-15,2.0"]),
    ],
)
def test_times_that_a_spreadsheet_saved_as_plain_numbers_are_times(read, title, labels):
    hours = pd.date_range("2030-06-15", periods=3, freq="h")
    assert read(sheet(labels, title)).index.tolist() == hours.tolist()


def test_counts_that_were_saved_as_floats_are_counts(read):
    load = read("hour,5.0\n1.0,90\n2.0,91\n")
    assert (load.index.tolist(), load.columns.tolist()) == ([1, 2], [5])
    assert minutes_of(load) == pytest.approx(60)


def test_negatives_as_accountants_write_them(read):
    load = read('hour,5\n1,(3.5)\n2,3.5-\n3,"(1,234.5)"\n')
    assert load[5].tolist() == [-3.5, -3.5, -1234.5]
    with pytest.raises(fs.InputError, match=r"\(-3\)"):
        read("hour,5\n1,(-3)\n")
