from pathlib import Path

import polars as pl
import pytest

TRIPS = """
[trips]
loco_budget_h = 19.6
loco_cost_per_h = 7
wagon_cost_per_h = 0.1
accumulation_factor = 0.4
""" + "".join(
    f'[[trips.points]]\nname = "{name}"\nwagons_per_day = {wagons}\n'
    f"technical_h = {technical}\nrunning_h = {running}\n"
    for name, wagons, technical, running in [
        ("PK1", 100, 1.2, 0.2),
        ("PK2", 120, 2, 0.3),
        ("port", 200, 1, 0.2),
    ]
)


def test_a_file_with_only_trips(cli):
    Path("trips.toml").write_text(TRIPS)
    answer = cli("terminal", "trips.toml", "--json").json
    assert list(answer) == ["trips"]
    assert [(p["name"], p["trips"]) for p in answer["trips"]["points"]] == [
        ("PK1", 3),
        ("PK2", 3),
        ("port", 5),
    ]
    assert answer["trips"]["daily_cost"] == pytest.approx(518)
    out = cli("terminal", "trips.toml").out
    assert "3 to PK1, 3 to PK2, 5 to port" in out
    assert "tracks" not in out


def test_the_example_reads_as_a_worked_sheet(cli):
    text = " ".join(cli("terminal", "--formulas").out.split())
    assert "load 0.64273 work_h / (locos × working_h) 14.14 / (1 × 22) [13]" in text
    for expected in ("4 20,187.9 *", "port 6 8 8.400 32.00 80 58.80 170.8", "No: trains take longer"):
        assert expected in text


def test_an_overload_is_reported_and_has_no_number(cli):
    outcome = cli("terminal", "--set", "transfers.wagons_per_day=400", "--json")
    assert "Warning: The shunting locomotives are overloaded" in outcome.err
    assert (outcome.json["shunting"]["breakup_wait_h"], outcome.json["holding"]["tracks"]) == (None, None)
    assert "No number of tracks is enough" in cli("terminal", "--set", "transfers.wagons_per_day=400").out


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        (
            "trips.loco_budget_h=5",
            "loco_budget_h = 5 is impossible: one trip to each point with wagons takes 5.6 h",
        ),
        (
            "trips.points.PK2.running_h=-1",
            "trips.points.PK2.running_h = -1: should be greater than or equal to 0",
        ),
        ("trips.points.PK2.technical_h=none", "trips.points.PK2.technical_h is missing"),
        ("trips.points.PK2.running_h=none", "give either running_h, or distance_km and speed_km_per_h"),
        ("trips.points.PK2.name=PK1", "the name 'PK1' is repeated"),
        ("trips.points.PK2.wagons_per_day=1e12 trips.loco_budget_h=none", "limit of 10,000 trips a day"),
        ("trips.loco_cost_per_h=0 trips.loco_budget_h=none", "limit of 10,000 trips a day"),
        ("trips.loco_budget=5", "Did you mean 'loco_budget_h'?"),
        ("handling.ship.crowding_factor=1.2", "crowding_factor = 1.2: should be less than or equal to 1"),
        ("handling.ship.crowding_factor=0", "crowding_factor = 0: should be greater than"),
        ("handling.ship.equipment_t_per_h=[300,-1]", "[300, -1] should be a number from 1e-6"),
        ("holding.placement_cv=0.7", "placement_cv = 0.7: should be below 1 / safety_factor"),
        ("shunting.destination_shares=[0.5,0.4]", "the shares add up to 0.9"),
        ("shunting.areas.quay.destinations=16", "should be at most the 15 wagons of a group"),
        ("transfers.wagon_length_m=101", "2,020 m long"),
        ("transfers.transfer_gross_t=1e-5 transfers.wagon_gross_t=1e9", "Check the units"),
        ("transfers.transfer_gross_t=140 cutting.cut_ratio=1", "cannot have 4 destinations"),
        ("cutting.cut_ratio=0.05", "roll time of zero or less"),
        ("receiving.exits.branch.transfers_per_day=10", "more than the 9 departures a day"),
        ("sorting.yard=plain_hump sorting.plain_hump=none", "[sorting.plain_hump] is missing"),
        (
            "shunting=none",
            "sorting.destinations is missing, and [sorting] needs it. Give it, or else [shunting]",
        ),
    ],
)
def test_bad_input_gets_a_message(cli, setting, message):
    outcome = cli("terminal", *(f"--set={part}" for part in setting.split()))
    assert (outcome.code, outcome.out) == (2, "")
    assert "Error: terminal with overrides: " in outcome.err
    assert message in outcome.err


def test_an_empty_file_is_refused(cli):
    Path("empty.toml").touch()
    assert "empty.toml: it asks nothing" in cli("terminal", "empty.toml").err


def test_any_key_sweeps_into_the_store(cli):
    axes = {
        "trips.loco_budget_h": "[5, 19.6, 22.6]",
        "fixed_breaks_h": "[2, 12]",
        "sorting.yard": '["flat", "plain_hump"]',
        "trips.points.PK1.shipment_h": "[0]",
    }
    settings = [f"--set=sweep.{key}={values}" for key, values in axes.items()]
    outcome = cli("sweep", "terminal", "--out", "store", "--set=sweep=none", *settings)
    assert outcome.code == 0, outcome.err
    runs = pl.scan_parquet("store/runs/*.parquet").collect().sort("point")
    usual = runs.filter(fixed_breaks_h=2, sorting_yard="flat")
    assert usual.select("stable", "trips", "holding_tracks").rows() == [
        (False, None, 2),
        (True, [3, 3, 5], 2),
        (True, [4, 3, 6], 2),
    ]
    assert "impossible" in usual["problem"][0]
    assert runs.filter(sorting_yard="plain_hump")["sorting_tracks"].unique().to_list() == [2]
    overloaded = runs.filter(fixed_breaks_h=12)
    assert (overloaded["stable"].any(), overloaded["holding_tracks"].null_count()) == (False, 6)
    points = cli("query", "store", "select daily_cost from points where stable order by 1", "--json").json
    assert [row["daily_cost"] for row in points] == pytest.approx([488.6, 488.6, 518, 518])
