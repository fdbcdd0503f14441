import random
from datetime import date, timedelta

import pytest

from tempofuse.core.dates import Period, parse_periods, parse_target_dates, periods_in_name
from tempofuse.core.errors import InputError


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("LC08_L2SP_098084_20210503_20210508_02_T1_SR_B4.TIF", "2021-05-03"),
        ("LT05_L2SP_090084_19980308_20200909_02_T1.tar", "1998-03-08"),
        ("LC08_CU_003009_20200712_20210504_02_SR_B4.tif", "2020-07-12"),
        ("LC81260382015287LGN00_class4.tif", "2015-10-14"),
        ("S2A_MSIL2A_20221005T115411_N0400_R023_T29UNU_20221105T164454.SAFE", "2022-10-05"),
        ("T29UNU_20221005T115411_B03_60m.jp2", "2022-10-05"),
        ("S3A_OL_1_EFR____20170313T110342_20170313T110642_20170314T162839_0179.nc", "2017-03-13"),
        ("HLS.S30.T13RCN.2024128T173909.v2.0.Fmask.tif", "2024-05-07"),
        ("MOD09GA.A2017193.h18v04.006.2017202035302.hdf", "2017-07-12"),
        ("MCD43A4.A2017193.h18v04.061.2017202035302.hdf", "2017-07-12"),
        ("MYD09Q1.A2017193.h18v04.006.2017202035302.hdf", "2017-07-12/2017-07-19"),
        ("MOD13Q1.A2004241.NDVI.tif", "2004-08-28/2004-09-12"),
        ("MOD13Q1.061__250m_16_days_NDVI_doy2015241_aid0001.tif", "2015-08-29/2015-09-13"),
        ("MOD13A3.A2016032.h18v04.006.2016066145124.hdf", "2016-02-01/2016-02-29"),
        ("2020068_191-28_kranj.tif", "2020-03-08"),
        ("scene_20200308103000.tif", "2020-03-08"),
    ],
)
def test_product_names_give_the_acquisition(name, expected):
    assert [str(period) for period in periods_in_name(name)] == [expected]


def test_any_date_in_any_form_is_found():
    choose = random.Random(0)
    for _ in range(2000):
        day = date(1972, 1, 1) + timedelta(choose.randrange(30_000))
        written = day.strftime(choose.choice(["%Y-%m-%d", "%Y%m%d", "%Y_%m_%d", "%Y%j"]))
        name = choose.choice(["", "ndvi_", "p191r28-", "x"]) + written
        name += choose.choice([".tif", "_v2.tif", "T101500.tif", "_30m.img"])
        assert periods_in_name(name) == [Period(day, day)], name


@pytest.mark.parametrize(
    "name", ["a_2021366.tif", "a_20210230.tif", "11-07-2001.tif", "123456789012"]
)
def test_impossible_and_day_first_dates_are_not_guessed(name):
    assert periods_in_name(name) == []


def test_a_composite_stands_at_its_midpoint_rounded_down():
    (period,) = parse_periods("2004-08-28/2004-09-12", "COARSE_DATES")
    assert (period.days, period.middle) == (16, date(2004, 9, 4))


def test_ranges_and_lists_combine():
    days = parse_target_dates(" 2001-07-11, 2001-05-01/2001-05-17/8 ,2001-05-09")
    assert list(map(str, days)) == ["2001-05-01", "2001-05-09", "2001-05-17", "2001-07-11"]


@pytest.mark.parametrize(
    "text",
    [
        "01/02/2024",
        "2001-02-30",
        "2001-09-01/2001-05-01/8",
        "2001-05-01/2001-09-01/0",
        "1990-01-01/2020-01-01",
    ],
)
def test_bad_dates_name_the_parameter(text):
    with pytest.raises(InputError, match="DATES"):
        parse_target_dates(text)
