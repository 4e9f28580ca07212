"""`order` from files to rows: what it reads, what it writes, and its backtest."""

import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mdp_exp
from mdp_exp.planning.ordering import backtest
from tests.support import run

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
COSTS = {"holding": {"unit": 1}, "expedite": [{"name": "lost", "kind": "penalty", "unit": 9}]}
TOML = '[holding]\nunit = 1\n[[expedite]]\nname = "lost"\nkind = "penalty"\nunit = 9\n'
WEEKS = pd.date_range("2025-01-06", periods=20, freq="7D", name="Date")  # period 0 starts on 26 May
SALES = pd.DataFrame({"A": [8, 11, 10, 12, 9] * 4, "B": [3, 1, 2, 2] * 5}, WEEKS)


@pytest.fixture
def order(tmp_path):
    """The rows by item. Each keyword that holds lines becomes a file."""

    def rows(sales=SALES, lead_time=None, **given):
        for name, text in given.items():
            if isinstance(text, str) and "\n" in text:
                given[name] = tmp_path / f"{name}.csv"
                given[name].write_text(text, encoding="utf-8")
        return mdp_exp.order(sales, COSTS, lead_time=lead_time, workers=1, **given).set_index("item")

    return rows


def test_a_list_of_orders_says_the_same_as_columns_of_what_is_due(order):
    columns = order(lead_time=2, stock="item,on_hand,due_1,due_2,due_4\nA,4,5,7,30\nB,1,,,\n")
    orders = "PO;SKU;Open qty;Delivery date\n1;A;5;19.05.2025\n2;A;3;02.06.2025\n3;A;4;08.06.2025\n4;A;30;16.06.2025\n"
    listed = order(lead_time=2, stock="Stock report\n\nSKU,Qty on hand\nA,4 pcs\nB,1\nTotal,5\n")
    assert listed.on_hand.tolist() == [4, 1]
    on_hand = pd.DataFrame({"SKU": ["A", "B"], "Stock": [4, 1]})
    dated = pd.DataFrame(
        [line.split(";") for line in orders.split("\n")[1:-1]], columns=orders.split("\n")[0].split(";")
    )
    both = order(lead_time=2, stock=[on_hand, dated])
    assert both[["order", "on_order", "risk"]].equals(columns[["order", "on_order", "risk"]])
    assert both.on_order.A == 42
    assert "5 overdue" in both.notes.A
    assert "30 unit(s) on order are due later" in both.notes.A


def test_an_unknown_item_is_reported_and_a_bad_cell_spoils_only_its_row(order):
    with pytest.warns(UserWarning, match="not in the history.*'a'"):
        rows = order(stock="item,on_hand\nA,lots\nB,1\na,3\n")
    assert rows.attrs["unknown_items"] == {"stock": ["a"]}
    assert "row 2: on_hand is 'lots'" in rows.error.A
    assert rows.status.tolist() == ["error", "optimal"]


def test_stock_adds_up_over_places_but_not_over_the_lines_of_orders(order):
    assert order(stock="item,warehouse,on hand\nA,N,4\nA,S,4\n").on_hand.A == 8
    assert order(stock="item,on hand,qty,due date\nA,4,1,2025-06-02\nA,4,2,2025-06-09\n").on_hand.A == 4
    assert "second time" in order(stock="item,on hand\nA,4\nA,5\n").error.A


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"stock": "item,qty,due date\nA,1,06/07/2025\n"}, "--date-order"),
        ({"stock": "item,colour\nA,red\n"}, "needs a column on_hand"),
        ({"stock": "PO number,item,qty\n7,A,3\n"}, "due date"),
        ({"forecast": "item,date,mean\nA,2025-05-19,3\n"}, "no period from 2025-05-26"),
        ({"stock": "item,qty,date\nA,3,2025-06-02\n"}, "'on hand'"),
        ({"stock": "item,qty,due date\nA,3,16 Jun\n"}, "Give dates"),
        ({"stock": "item,qty,due week\nA,3,W1\n"}, "Give dates"),
        ({"forecast": "item,date,mean\nA,2025-05-26,3\nA,2025-05-27,3\n"}, "in full"),
        ({"forecast": "item,date,price\nA,2025-05-26,3\n"}, "needs a column headed 'mean'"),
        ({"forecast": "item,date,demand,ETS\nA,2025-05-26,,3\n"}, "sought in 'demand'"),
        ({"forecast": "item,day,mean\nA,1,3\nA,2,3\n"}, "counts days"),
        ({"forecast": "item,week,mean\n" + "".join(f"A,{week},3\n" for week in range(1, 53))}, "from 1 to 52"),
        ({"forecast": "item,month,mean\nA,2025-06,3\n"}, "longer periods"),
        ({"forecast": "unique_id,ds,ETS,ARIMA\nA,2025-05-26,3,4\n"}, "--forecast-column"),
        ({"in_stock": "Date,A,B\n2020-01-06,true,true\n2020-01-13,true,false\n"}, "does not match"),
        ({"budget": {"stock": 3}}, "budget"),
        ({"backtest_periods": 18}, "fewer --backtest-periods"),
    ],
)
def test_what_cannot_be_understood_is_refused(order, given, words):
    with pytest.raises(mdp_exp.ModelError, match=words):
        order(**given)


@pytest.mark.parametrize("layout", ["columns", "rows", "lines", "only the gaps", "own column"])
def test_periods_without_stock_are_not_zero_demand(order, layout):
    flags = pd.DataFrame({"A": [True] * 12 + [False] * 8, "B": True}, WEEKS)
    sales = SALES * flags
    lines, flag_lines = (each.rename_axis(columns="Item").stack() for each in (sales, flags))
    history, in_stock = {
        "columns": (sales, flags.replace({True: "yes", False: "no"})),
        "rows": (sales.T.rename_axis("Item"), flags.T.rename_axis("Item") * 1),
        "lines": (lines.reset_index(name="Quantity"), flag_lines.reset_index(name="in_stock")),
        "only the gaps": (lines.reset_index(name="Quantity"), flag_lines[~flag_lines].reset_index(name="in_stock")),
        "own column": (pd.DataFrame({"Quantity": lines, "Stock": flag_lines * 50}).reset_index(), None),
    }[layout]
    rows = order(history, in_stock=in_stock)
    assert rows.forecast.tolist() == pytest.approx([10, 2], rel=0.05)
    assert rows.notes.A.startswith("8 period(s) without stock")


@pytest.mark.parametrize(
    "forecast",
    [
        "item,period,mean,sd\nA,0,100,8\n",
        "item,year,week,mean,variance\nA,2025,21,1,1\nA,2025,22,100,64\n",
        "item,period,mean,q975\nA,1,100,115.6797\n",
        "item,date,q10,q50,q90\nA,2025-05-19,1,2,3\nA,2025-05-26,89.7476,100,110.2524\n",
        "unique_id,ds,AutoETS,AutoETS-lo-80,AutoETS-hi-80\nA,2025-05-26,100,89.7476,110.2524\n",
        "item;day;forecast;std dev\nA;26.05.2025;50,5;4,8\nA;27.05.2025;49,5;6,4\nA;01.06.2025;0;0\nA;02.06.2025;9;1\n",
    ],
)
def test_the_users_forecast_takes_the_place_of_ours(order, forecast):
    rows = order(forecast=forecast)
    assert pytest.approx([100, 8], rel=1e-4) == [rows.forecast.A, rows.forecast_sd.A]
    assert round(stats.norm.ppf(0.9, 100, 8)) == rows.order.A
    assert "not in your forecast" in rows.notes.B


@pytest.mark.parametrize(
    ("stock", "on_hand", "on_order"),
    [
        ("item,qty,ETA date\nA,5,2025-06-02\n", 0, 5),
        ("item,qty ordered\nA,5\n", 0, 5),
        ("item,on hand,ordered\nA,2,5\n", 2, 5),
        ("item,on hand,on order,due_1\nA,2,5,3\n", 2, 5),
        ("item,qty,qty delivered,due date\nA,50,45,2025-06-02\n", 0, 5),
        ("item,qty,due,status\nA,50,2025-03-03,Closed\nA,9,,Cancelled\nA,5,2025-06-02,Not received\n", 0, 5),
        ("item,qty,due,date received\nA,50,2025-03-03,2025-03-04\nA,5,2025-06-02,\n", 0, 5),
        ("item,qty,last delivery date\nA,5,2025-03-03\n", 5, 0),
        ("item,on hand,backorders\nA,-4,4\n", -4, 0),
        (",on_hand\nA,2\n", 2, 0),
        (
            [
                pd.DataFrame({"item": ["A"], "on order": 5}),
                pd.DataFrame({"item": ["A"], "qty": 5, "due": "2025-06-02"}),
            ],
            0,
            5,
        ),
    ],
)
def test_what_is_on_hand_and_what_is_on_order(order, stock, on_hand, on_order):
    assert order(stock=stock).loc["A", ["on_hand", "on_order"]].tolist() == [on_hand, on_order]


def test_a_week_may_go_by_its_last_day(order):
    ending = SALES.set_axis(pd.Index(WEEKS + pd.Timedelta(days=6), name="Week ending"))
    given = {"lead_time": 1, "stock": "item,qty,due date\nA,11,2025-05-28\nA,9,2025-06-03\n"}
    columns = ["order", "risk", "notes"]
    assert order(ending, **given)[columns].equals(order(**given)[columns])


def test_a_forecast_is_fitted_to_the_historys_months(order):
    sales = SALES.set_axis(pd.date_range("2023-02-01", periods=20, freq="MS", name="Date"))  # to September
    weeks = pd.DataFrame({"item": "A", "date": pd.date_range("2024-09-30", periods=6, freq="7D"), "mean": 7})
    assert pytest.approx(31) == order(sales, forecast=weeks).forecast.A
    assert order(sales, forecast="item,Jan,Feb,Oct,Nov,Dec\nA,1,2,10,11,12\n").forecast.A == 10


def test_days_on_which_the_shop_is_closed_have_no_demand(order):
    rows = order(pd.DataFrame({"A": 10}, pd.bdate_range("2025-01-06", periods=40, name="Date")))  # to a Friday
    assert rows.forecast.A < 1


def test_a_new_item_may_have_a_fractional_forecast(order):
    rows = order(forecast="item,period,mean,sd\nSpice,0,0.25,0.03\n")
    assert pytest.approx(stats.norm.ppf(0.9, 0.25, 0.03), abs=0.005) == rows.order.Spice


def test_an_item_with_only_a_forecast_gets_its_order_last(order):
    rows = order(forecast="item,period,mean,sd\nNew,0,9,3\n", stock="item,on_hand\nNew,2\n")
    assert rows.order.iloc[-1] == stats.poisson.ppf(0.9, 9) - 2


def test_weighed_goods_are_ordered_in_fractions(order):
    rows = order(pd.DataFrame({"Spice": [0.2, 0.3] * 10}, WEEKS), stock="item,on_hand\nSpice,0.1\n")
    assert 0.18 <= rows.order.Spice <= 0.3


def test_changing_later_sales_never_changes_an_earlier_order(order, monkeypatch):
    made, decide = [], backtest.decide

    def recorded(costs, outlook, *more):
        found = decide(costs, outlook, *more)
        made.append((outlook.means.tolist(), outlook.variances.tolist(), found.orders["regular"]))
        return found

    monkeypatch.setattr(backtest, "decide", recorded)
    days = pd.date_range("2025-01-01", periods=60, name="Date")
    sales = pd.DataFrame(np.random.default_rng(0).poisson(np.tile([[2, 4]], (60, 1))), days, ["A", "B"])
    changed = sales.copy()
    changed.iloc[55:] = [9, 0]
    for history in (sales, changed):
        order(history, backtest_periods=8)
    # Each item is replayed from day 50, so six decisions are made before day 55 is known.
    for before, after in zip((made[:10], made[10:20]), (made[20:30], made[30:]), strict=True):
        assert before[:6] == after[:6]
        assert before[6:] != after[6:]


def test_the_backtest_counts_what_each_rule_would_have_cost(order):
    rows = order(backtest_periods=5, items="item,min,max\nA,9,10\n")
    # Each week starts at 10, and demand is 8, 11, 10, 12 and 9.
    assert pytest.approx((2 + 9 + 0 + 18 + 1) / 5) == rows.backtest_current_cost.A
    assert pytest.approx(2 / 5) == rows.backtest_current_shortage_periods.A
    assert pytest.approx(20 - 10, abs=0.5) == rows.backtest_cover_cost.A
    totals = {entry["rule"]: entry for entry in rows.attrs["backtest"]}
    assert (totals["current"]["items"], totals["current"]["fill_rate"]) == (1, pytest.approx(47 / 50))
    assert 0 < totals["order"]["promised"] <= 0.1


@pytest.mark.parametrize(
    "changes",
    [
        {"regular": {"lead_time": 1, "every": 2, "unit": 1}, "backorder": {"unit": 9}, "expedite": []},
        {"regular": {"unit": 1, "fixed": 3}, "expedite": [{"name": "air", "unit": 4}]},
    ],
)
def test_steady_demand_is_replayed_without_a_shortage(changes):
    steady = pd.DataFrame({"A": 2}, WEEKS)
    row = mdp_exp.order(steady, COSTS | changes, backtest_periods=6, workers=1).iloc[0]
    assert row.backtest_order_shortage_periods == 0
    assert row.backtest_plan_cost <= row.backtest_order_cost <= row.backtest_plan_cost + 1


def test_an_interrupted_run_goes_on_unless_the_stock_has_changed(tmp_path):
    def interrupt(done, total):
        if done:
            raise KeyboardInterrupt

    def rows(on_hand, **more):
        stock = pd.DataFrame({"item": ["A"], "on_hand": [on_hand]})
        return mdp_exp.order(SALES, COSTS, stock=stock, journal=tmp_path / "journal", **more)

    with pytest.raises(KeyboardInterrupt):
        rows(3, workers=1, progress=interrupt)
    with pytest.warns(UserWarning, match="1 of 2 items are done"), ThreadPoolExecutor(2) as pool:
        first = rows(3, executor=pool, keep_journal=True)
    with pytest.warns(UserWarning, match="starts anew"):
        assert rows(5, workers=1).order[0] == first.order[0] - 2


def test_the_command_writes_its_rows_and_never_over_an_input(tmp_path):
    sales, costs, stock, out = (tmp_path / name for name in ("sales.csv", "costs.toml", "stock.csv", "orders.csv"))
    SALES.rename(columns={"A": "=A1", "B": "007"}).to_csv(sales)
    costs.write_text(TOML)
    stock.write_text("item,on_hand\n=A1,30\n007,?x\n")
    command = ["order", sales, "--model", costs, "--stock", stock, "--workers", "1"]
    done = run(*command, "--json", "--out", out)
    printed, written = json.loads(done.out), pd.read_csv(out, dtype=str)
    assert (done.status, printed["format"], printed["first_period"]) == (2, 1, "2025-05-26")
    assert [(row["item"], row["order"]) for row in printed["items"]] == [("=A1", 0), ("007", None)]
    assert written[["item", "format"]].values.tolist() == [["'=A1", "1"], ["007", "1"]]
    assert run(*command, "--out", stock).status == 2
    assert stock.read_text().startswith("item,on_hand")


def test_plan_points_to_the_forecast_whose_levels_follow_the_season(tmp_path):
    months = pd.date_range("2021-01-01", periods=48, freq="MS", name="Date")
    means = np.where(np.isin(months.month, (11, 12, 1, 2)), 40, 4)
    pd.DataFrame({"Shovel": np.random.default_rng(0).poisson(means)}, months).to_csv(sales := tmp_path / "sales.csv")
    (costs := tmp_path / "costs.toml").write_text(TOML)
    assert "plan --forecast auto" in run("plan", sales, "--model", costs).out
    (row,) = json.loads(run("plan", sales, "--model", costs, "--forecast", "auto", "--json").out)["items"]
    assert [row["S"], row["S_3"]] == pytest.approx(stats.poisson.ppf(0.9, [40, 4]), rel=0.2, abs=2)
    assert mdp_exp.plan(sales, costs, forecast="auto").S[0] == row["S"]
