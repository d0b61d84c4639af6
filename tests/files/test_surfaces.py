"""Volatilities and option settlements."""

import pytest

from gpu_asian import InputError, read_options, read_vols

VOLS = [0.32, 0.3, 0.29]
BY_DELTA = {"deltas": [-0.25, 0.5, 0.25]}
BY_STRIKE = {"strikes": [50, 55, 60]}
BY_MONEYNESS = {"moneyness": [0.9, 1, 1.1]}


@pytest.mark.parametrize(
    ("content", "axis"),
    [
        ("Contract,25P,ATM,25C\nCLH20,32,30,29\n", BY_DELTA),
        ("Month;25D Call;ATM;25D Put\nMar-20;29,0%;30,0%;32,0%\n", BY_DELTA),
        ("Contract,25DP,ATM,25DC\nc2,0.32,0.3,0.29\n", BY_DELTA),
        ("Expiry,Delta,Vol\n2020-02-14,-25,32\n2020-02-14,50,30\n2020-02-14,25,29\n", BY_DELTA),
        ("Contract,C/P,Delta,IV\nH20,P,0.25,0.32\nH20,,ATM,0.3\nH20,C,0.25,0.29\n", BY_DELTA),
        ("Contract,Strike,Implied Vol (%)\nCLH20,60,29\nCLH20,55,30\nCLH20,50,32\nCLH20,45,N/A\n", BY_STRIKE),
        ("Volatility by strike\nContract,50,55,60\nCLH20,32,30,29\n", BY_STRIKE),
        ("Strike,CLH20\n50,32\n55,30\n60,29\n", BY_STRIKE),
        ("Delta,Mar-20\n25P,32\nATM,30\n25C,29\n", BY_DELTA),
        ("Contract,90%,100%,110%\nCLH20,32,30,29\n", BY_MONEYNESS),
        ("Contract,Moneyness,Vol\nCLH20,90,.32\nCLH20,ATM,.3\nCLH20,110,.29\n", BY_MONEYNESS),
    ],
)
def test_the_same_smile_however_it_was_saved(save, content, axis):
    found = read_vols(save(content), "CL", "2020-01-13")
    assert found.value == {"smiles": [{"contract": "2020-03", **axis, "vols": VOLS}]}


def test_the_first_option_is_the_next_to_expire_and_not_the_first_future(save):
    # February's options expired on 15 January 2020, and its future on the 21st.
    path = save("Contract,ATM\nc1,30\nc2,28\n")
    assert read_vols(path, "CL", "2020-01-14").value == {"contracts": {"2020-02": 0.3, "2020-03": 0.28}}
    assert read_vols(path, "CL", "2020-01-17").value == {"contracts": {"2020-03": 0.3, "2020-04": 0.28}}


def test_tenors_make_a_curve(save):
    assert read_vols(save("Tenor,Vol\n1Y,28%\n6M,30%\n")).value == {"times": [0.5, 1], "values": [0.3, 0.28]}


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("Contract,25,50,75\nCLH20,32,30,29\n", "--axis"),
        ("Contract,ATM,25RR,25BF\nCLH20,30,-3,1\n", "'25RR' is a difference"),
        ("Contract,Vol\nCLH20,2.5\n", "--unit"),
        ("Contract,Vol\nCLH20,30\nCLJ20,0.29\nCLK20,28\n", "line 3: '0.29' is out of line"),
        ("Contract,Vol\nCLH20,30\nCLH20,29\n", "line 3: a second volatility"),
        ("Normal volatilities\nContract,Vol\nCLH20,17\n", "normal ones"),
        ("Contract,Last,Settle,Vol\nCLH20,58,58.1,9\n", "not a table of volatilities"),
    ],
)
def test_volatilities_in_doubt_are_refused(save, content, words):
    with pytest.raises(InputError, match=words):
        read_vols(save(content), "CL", "2020-01-13")


EXCHANGE = """\
MTH/      --- DAILY ---       -- PRIOR DAY --
STRIKE     LAST      SETT       SETT      VOL
OH SEP20 ULSD Option CALL
12000      ----     .1100      .1000
13000     .0510B    .0500                  12
OH SEP20 ULSD Option PUT
12000               .0300      .0400
13000               .0700      .0800        3
"""


@pytest.mark.parametrize(
    "content",
    [
        EXCHANGE,
        "Month,Strike,Call,Put\nSep-20,1.2,0.11,0.03\nSep-20,1.3,0.05,0.07\n",
        "Contract,Put/Call,Strike,Settle\nHOU20,,,1.28\nHOU20,C,120,.11\nHOU20,C,130,.05\nHOU20,P,120,.03\nHOU20,P,130,.07\n",
    ],
)
def test_parity_shows_the_unit_of_the_strikes(save, content):
    found = [tuple(each.values()) for each in read_options(save(content), "HO").value]
    quotes = ("call", 1.2, 0.11), ("call", 1.3, 0.05), ("put", 1.2, 0.03), ("put", 1.3, 0.07)
    assert found == [("2020-09", *quote) for quote in quotes]


def test_strikes_of_no_known_unit_are_asked_about(save):
    path = save(EXCHANGE.partition("OH SEP20 ULSD Option PUT")[0])
    with pytest.raises(InputError, match="--strike-divisor"):
        read_options(path)
    assert read_options(path, strike_divisor=10_000).value[0]["strike"] == 1.2
