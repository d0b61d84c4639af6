"""A book and a grid priced from files and flags."""

import csv
import json
import re
import shlex
from math import exp

import pyarrow.parquet as pq
import pytest

import gpu_asian
from support.machine import EXAMPLES, PROJECT, shared

FILES = {
    "curves.csv": "Contract,Settle,Date\n"
    + "".join(
        f"{root}{code}24,{price},2024-04-03\n" for root, price in (("CL", 85), ("HO", 2.7)) for code in "KMNQ"
    ),
    "bare.csv": "Month,Settle\nMay-24,85\nJun-24,85\nJul-24,85\n",
    "past.csv": "Date,Bid,Offer,Mark\n2024-04-01,1,2,83.7\n2024-04-02,1,2,85.1\n",
    "fx.csv": "Date,EURUSD\n2024-04-01,1.25\n2024-04-02,1.6\n2024-04-03,2\n",
    "rates.csv": "Tenor,Zero Rate\n1Y,5%\n",
    "book.csv": "id,underlying,option,strike,period,lots,fx\n"
    "a,CL,call,85,Apr-24,2,\nb,HO-CL,put,28,May-24,-1,\nc,CL,call,45,Apr-24,1,EUR_PER_USD\n",
}
FLAGS = (
    "--curve curves.csv --fixings CL=past.csv,column=Mark --vol 0.3 --vol HO=0.25 --rates rates.csv "
    "--fx EUR_PER_USD=fx.csv --carry EUR_PER_USD=-0.01 --vol EUR_PER_USD=0.08 "
    "--correlation HO,CL=0.9 --correlation CL,EUR_PER_USD=-0.2"
)


def underlying(forward, vol, **fixings):
    return {
        "forward": forward,
        "model": {"kind": "black", "vol": vol},
        "fixings": {f"2024-04-0{day[1]}": x for day, x in fixings.items()},
    }


def flat(price):
    return {"contracts": dict.fromkeys(["2024-05", "2024-06", "2024-07", "2024-08"], price)}


MARKET = {
    "valuation_date": "2024-04-03",
    "rate": 0.05,
    "underlyings": {
        "CL": underlying(flat(85), 0.3, d1=83.7, d2=85.1),
        "HO": underlying(flat(2.7), 0.25),
        "EUR_PER_USD": underlying({"spot": 0.5, "carry": -0.01}, 0.08, d1=0.8, d2=0.625, d3=0.5),
    },
    "correlations": [
        {"between": ["HO", "CL"], "value": 0.9},
        {"between": ["CL", "EUR_PER_USD"], "value": -0.2},
    ],
}
APRIL = {"underlying": "CL", "option": "call", "average": {"period": "2024-04"}}
TRADES = [
    APRIL | {"strike": 85, "quantity": 2000},
    {
        "underlying": "HO-CL",
        "option": "put",
        "strike": 28,
        "average": {"period": "2024-05"},
        "quantity": -1000,
    },
    APRIL | {"strike": 45, "quantity": 1000, "fx": {"underlying": "EUR_PER_USD"}},
]


@pytest.fixture
def run(tmp_path, in_process):
    """Runs a command line among the files."""
    for name, content in (FILES | {"market.json": json.dumps(MARKET)}).items():
        (tmp_path / name).write_text(content)
    return in_process


def column(text, name):
    return [float(row[name]) for row in csv.DictReader(text.splitlines())]


def values(market):
    return pytest.approx(
        [each.value for each in gpu_asian.price({"market": market, "trades": TRADES}).results], rel=1e-12
    )


@pytest.mark.parametrize("flags", [FLAGS, "--market market.json"])
def test_files_give_the_prices_of_the_request_written_out(run, flags):
    code, out, _ = run(f"price book.csv {flags}")
    assert (code, column(out, "value")) == (0, values(MARKET))


def test_flags_change_a_market(run):
    changed = json.loads(json.dumps(MARKET).replace("0.25", "0.4").replace("0.9", "0.5")) | {"rate": 0.01}
    _, out, _ = run("price book.csv --market market.json --vol ho=0.4 --rate 0.01 --correlation CL,HO=0.5")
    assert column(out, "value") == values(changed)


def test_a_bad_line_exits_1_and_the_rest_are_written(run, tmp_path):
    (tmp_path / "book.csv").write_text(FILES["book.csv"].replace("May-24", "Mya-24"))
    code, _, messages = run(f"price book.csv {FLAGS} --out out.parquet --explain-out fixings.csv")
    assert code == 1
    assert "failed: b: book.csv, line 3, period: 'Mya-24' is not a period" in messages
    assert [price is None for price in pq.read_table("out.parquet")["price"].to_pylist()] == [
        False,
        True,
        False,
    ]
    assert "c,,CL,2024-04-02," in (tmp_path / "fixings.csv").read_text()
    code, out, _ = run("read trades book.csv")
    assert (code, [each["id"] for each in json.loads(out)]) == (1, ["a", "c"])


def test_the_table_shows_legs_and_exchange_rates(run):
    _, out, _ = run(f"price book.csv {FLAGS} --explain --format table")
    assert re.search(r"HO +2024-05-01 +2024-06 +forward", out)
    assert re.search(r"2024-04-02 +2024-05 +published .* 85.1 +0.625", out)


@pytest.mark.parametrize("name", ["compare", "distribution"])
def test_the_other_commands_take_a_book(run, tmp_path, name):
    (tmp_path / "one.csv").write_text(
        "underlying,option,strike,start,end\nCL,call,85,2024-05-01,2024-05-02\nCL,?,1,,\n"
    )
    code, out, _ = run(f"{name} one.csv --curve curves.csv --vol 0.3 --paths 4096 --format json")
    good, bad = json.loads(out)["results"]
    assert (code, good["failure"]) == (1, None)
    assert bad["failure"]["field"] == "one.csv, line 3, option"


def test_a_spreads_grid_stops_where_its_curves_do(run):
    code, out, messages = run(
        "grid --curve curves.csv --product HO-CL --vol 0.3 --correlation HO,CL=0.9 --strikes -500 --rate 0.05"
    )
    assert (code, "stops after 2 months" in messages) == (0, True)
    # So deep in the money, the price is the discounted forward less the strike.
    assert column(out, "price") == pytest.approx(
        [(42 * 2.7 - 85 + 500) * exp(-0.05 * days / 365) for days in (58, 86)]
    )


def test_a_product_of_ones_own(run, tmp_path):
    (tmp_path / "own.toml").write_text('[MARS]\nlike = "CL"\nlot = 500\n')
    (tmp_path / "own.csv").write_text("underlying,option,strike,period,lots\nMARS,call,80,May-24,3\n")
    _, out, _ = run("price own.csv --products own.toml --curve bare.csv --date 2024-04-03 --vol 0")
    assert column(out, "value") == pytest.approx([5 * 3 * 500])


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("price book.csv", "--curve: missing"),
        ("price book.csv --curve curves.csv --vol CL=0.3", "--vol: missing for HO"),
        (
            "price book.csv --curve bare.csv --vol 0.3 --date 2024-04-03",
            "does not say whether it is for CL or HO",
        ),
        ("price book.csv --curve CL=bare.csv --vol 0.3", "--date: missing"),
        ("price book.csv --curve curves.csv --vol 0.3 --vol XX=0.2", "--vol: the market has no 'XX'"),
        ("price book.csv --curve curves.csv --vol 0.3 --rate 5", "--rate: 5 is outside"),
        (f"price book.csv {FLAGS.replace(',column=Mark', '')}", "past.csv,column=..."),
        (f"price book.csv {FLAGS.replace('=0.9', '=9')}", "--correlation: 9.0 is out of range"),
        (f"price book.csv {FLAGS.replace('--vol EUR_PER_USD=0.08', '')}", "--vol: missing for EUR_PER_USD"),
        (f"price book.csv {FLAGS} --method fast", "--method: 'fast' is not an option"),
        (f"price book.csv {FLAGS} --format xlsx", "--out: missing"),
        ("price market.json --vol 0.3", "--vol: does not apply to a request file"),
        ("read fixings past.csv --date-order ydm", "Use dmy or mdy or ymd"),
    ],
)
def test_bad_input_exits_2_with_the_cure(run, line, words):
    code, out, messages = run(line)
    assert (code, out) == (2, "")
    assert words in messages


def test_what_read_prints_pastes_into_a_request(run):
    def read(line):
        return json.loads(run(f"read {line}")[1])

    examples = shlex.quote(str(EXAMPLES))
    crude = {
        "forward": read(f"curve {examples}/wti_curve.csv"),
        "fixings": read(f"fixings {examples}/wti_fixings.csv"),
        "model": {"kind": "black", "vol": read(f"vols {examples}/wti_vols.csv")},
    }
    market = {
        "valuation_date": "2025-01-06",
        "rate": read(f"rates {examples}/rates.csv"),
        "underlyings": {"CL": crude},
    }
    expected = gpu_asian.price({"market": market, "trades": read(f"trades {examples}/book.csv")})
    manual = re.search(
        r"```sh\ngpu-asian (price .*?)\n```", (PROJECT / "docs/files.md").read_text("utf-8"), re.DOTALL
    )[1]
    code, out, _ = run(manual.replace("\\\n", "").replace("examples", examples) + " --format json")
    assert (code, json.loads(out)) == (0, expected.model_dump(mode="json"))


def test_july_2020_from_the_publishers_files(run, tmp_path):
    folder = shlex.quote(str(shared("market")))
    (tmp_path / "july.csv").write_text("underlying,option,strike,period\nCL,call,40,Jul-20\n")
    code, out, _ = run(
        f"price july.csv --curve {folder}/nymex_settlements_2020-07-22.txt --vol 0.4 "
        f"--fixings {folder}/yahoo_wti_front.csv --rates {folder}/treasury_par_yields.csv"
    )
    assert (code, column(out, "forward")) == (0, pytest.approx([(15 * 40.692667 + 7 * 41.90) / 22], abs=1e-6))
