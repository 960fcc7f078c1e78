"""Ordinary columns that are easy to misread: codes for "none", zones, digits and slips."""

import datetime as dt
import re

import numpy as np
import pandas as pd
import pytest

import rieszflow as rf

DAYS = pd.date_range("2024-01-01", periods=366)
TREES = rf.Generative(trees=True)
ISO = DAYS.strftime("%Y-%m-%d").tolist()


def new(cells):
    frame = pd.DataFrame({"c": cells, "k": np.random.default_rng(0).choice([*"abc"], len(cells))})
    return rf.flow(frame, "generative").sample_table(1000).c


@pytest.fixture
def from_file(tmp_path):
    def flow(lines, scheme="generative", **options):
        (path := tmp_path / "t.csv").write_text("\n".join(lines))
        source = rf.measures.TableTarget(path=str(path), columns="all", **options)
        return rf.flow(source, scheme).sample_table(300)

    return flow


def beside_a_count(cells, delimiter=","):
    return [f"c{delimiter}n", *(f"{own}{delimiter}{k % 7}" for k, own in enumerate(cells))]


def test_a_date_for_none_stays_a_value_of_its_own():
    dates = new(ISO + ["9999-12-31"] * 150)
    assert {*dates} - {*ISO} == {"9999-12-31"}
    assert (dates == "9999-12-31").mean() == pytest.approx(150 / 516, abs=0.05)
    assert dates.str[5:7].nunique() == 12


@pytest.mark.parametrize("codes", [[-999], [9.97e36], [-1e9, 9998, 9999]])
@pytest.mark.usefixtures("brief_verdict")
def test_so_does_a_number_however_far(codes):
    dice = np.random.default_rng(0)
    x = dice.normal(50, 5, 600).round(1)
    table = pd.DataFrame({"x": np.where(dice.random(600) < 0.2, dice.choice(codes, 600), x)})
    rows = rf.flow(table.assign(y=x + dice.normal(size=600)), "generative").sample_table(1000)
    rest = rows[~rows.x.isin(codes)]
    assert {*codes} <= {*rows.x} and len(rest) == pytest.approx(800, abs=60)
    assert rest.x.between(x.min(), x.max()).all() and rest.x.equals(rest.x.round(1))
    assert (rest.y - rest.x).std() < 2


def test_a_far_value_says_nothing_of_the_others_steps():
    months = pd.date_range("2015-01-01", periods=99, freq="MS", unit="s").tolist()
    dates = new(pd.Series(months * 2 + [dt.datetime(9999, 12, 31, 23, 59, 59)] * 30, dtype="M8[s]"))
    assert {*dates} - {*months} == {pd.Timestamp("9999-12-31 23:59:59")}


def test_times_stay_on_the_wall_clock_of_their_zone():
    times = new(DAYS.tz_localize("America/New_York"))
    assert str(times.dt.tz) == "America/New_York" and (times.dt.hour == 0).all()


@pytest.mark.parametrize(
    ("zone", "pattern"),
    [
        ("Asia/Kolkata", "%Y-%m-%d %H:%M:%S+05:30"),
        ("Asia/Tokyo", "%Y-%m-%d %H:%M:%S+09"),
        ("America/New_York", "%Y-%m-%dT%H:%M:%S%z"),
        ("America/Chicago", "%m/%d/%Y %I:%M %p %Z"),
        ("Europe/Paris", "%Y-%m-%d %H:%M Europe/Paris"),
        ("UTC", "%a, %d %b %Y %H:%M:%S GMT"),
        ("UTC", "%Y%m%dT%H%M%SZ"),
    ],
)
@pytest.mark.usefixtures("brief_verdict")
def test_a_zone_in_text_is_kept(from_file, zone, pattern):
    times = (DAYS + pd.Timedelta("9h")).tz_localize(zone)
    texts = times.strftime(pattern).tolist()
    assert {*new(texts)} <= {*texts}
    assert from_file(beside_a_count(texts, ";")).c.dt.tz_convert(zone).isin(times).all()


def test_times_of_unrelated_zones_are_pointed_out(caplog):
    new([f"{day} 09:00+0{k % 3}:00" for k, day in enumerate(ISO)])
    assert "in several zones" in caplog.text


@pytest.mark.parametrize("pattern", ["%Y%m%d", "%Y%m", "%Y%m%d%H%M"])
def test_numbers_that_spell_dates_stay_dates(pattern):
    days = pd.date_range("2019-01-01", periods=366, freq="101h")
    numbers = new(np.r_[days.strftime(pattern).astype(int), [0] * 20])
    dates = pd.to_datetime(numbers[numbers > 0].astype(str), format=pattern)
    assert dates.dt.month.value_counts().max() < 150 and 0 < (numbers == 0).mean() < 0.1


@pytest.mark.parametrize(
    ("spell", "pattern"),
    [
        (lambda own: f"{own // 60:02}:{own % 60:02}:00", r"[0-6]\d:[0-5]\d:00"),
        (lambda own: f"{own // 60}:{own % 60:02}", r"[1-6]?\d:[0-5]\d"),
        (lambda own: str(pd.Timedelta(minutes=own)), r"[0-2] days [0-2]\d:[0-5]\d:00"),
    ],
)
def test_durations_stay_durations(spell, pattern):
    durations = new([spell(own) for own in range(0, 4000, 11)])
    assert durations.str.fullmatch(pattern).all() and durations.nunique() > 200


def test_an_early_year_keeps_its_zeros():
    early = [f"0001{day[4:]}" for day in ISO if day[5:] != "02-29"]
    assert {*new(early)} <= {*early}


def test_a_word_among_dates_is_named_and_is_a_gap(from_file, caplog):
    rows = from_file(beside_a_count([*ISO[:30], "TBD", *ISO[31:40]]))
    assert rows.c.dropna().isin(DAYS).all() and rows.c.isna().mean() < 0.1
    assert "Row 32, column 'c': 'TBD' is no date like the rest. It counts as a gap." in caplog.text


@pytest.mark.parametrize(
    ("cells", "notice"),
    [
        ([*ISO[:30], "2024-02-30"], "Row 31, column 'c': '2024-02-30' is no date.*gap"),
        ([*ISO[:30], *(f"week {k}" for k in range(9))], "Row 31.*like 8 more.*as text"),
        ([*(k / 4 for k in range(50)), "TBD"], "Row 51, column 'c': 'TBD' is no number.*gap"),
        ([*"12345" * 20, "x"], "Row 101, column 'c': 'x' is no number.*as text"),
    ],
)
def test_no_cell_of_a_frame_changes_its_columns_kind_in_silence(cells, notice, caplog):
    new(pd.Series(cells, dtype=object))
    assert re.search(notice, caplog.text)


@pytest.mark.parametrize("count", [25, 40])
@pytest.mark.parametrize("place", [0, 20])
@pytest.mark.parametrize(("spelling", "odd"), [("${}", "free"), ("${}", "12.5"), ("{}", "$3")])
def test_the_error_points_at_the_odd_cell(from_file, count, place, spelling, odd):
    cells = [odd if k == place else spelling.format(100.25 + k) for k in range(count)]
    with pytest.raises(rf.InputError, match=re.escape(f"row {place + 2}, column 'c': '{odd}'")):
        from_file(beside_a_count(cells))


def test_mixed_marks_are_pointed_out(from_file, caplog):
    from_file(["price;size", *(f"${916.66 + k:.2f};1,{100 + 3 * k}" for k in range(40))], TREES)
    assert "marks are mixed" in caplog.text and "'size': '1,100'" in caplog.text
    with pytest.raises(rf.InputError, match=r"row 2, column 'size'.*marks are mixed"):
        from_file(["price;size", *(f"$9{k}.50;{f'1,{k}' * (k < 9)}" for k in range(40))])


def test_stray_delimiters_and_spaces_change_nothing(from_file):
    rows = [("ab"[k % 2], k * k % 17) for k in range(60)]
    clean = from_file(["c,n", *(f"{c},{n}" for c, n in rows)])
    assert from_file(["c,n,", *(f"{c},{n}," for c, n in rows)]).equals(clean)
    assert from_file([",c,n", *(f",{c},{n}" for c, n in rows)]).equals(clean)
    assert from_file(["c,n", *(f" {c}{' ' * (n % 3)},{n}" for c, n in rows)]).equals(clean)
