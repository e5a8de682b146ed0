"""The unit of every speed budget: one Q is the CPU time of QuantLib's SLV calibration on simfx."""

import csv
import time
import tomllib
from dataclasses import dataclass
from datetime import date
from importlib.resources import files

import QuantLib as ql

from tests.support.slv import TRUE_HESTON

SIMFX = files("volmill") / "examples" / "simfx"
DAY_COUNT = ql.Actual365Fixed()


@dataclass(frozen=True)
class QuantLibMarket:
    heston: ql.HestonModel
    local_vol: ql.LocalVolTermStructure
    last_date: ql.Date


def simfx_in_quantlib():
    """With the true Heston parameters and Andreasen and Huge's local vol, already fitted."""
    market = tomllib.loads((SIMFX / "market.toml").read_text())
    today = ql.Settings.instance().evaluationDate = ql.Date.from_date(market["asof"])
    spot = ql.QuoteHandle(ql.SimpleQuote(market["spot"]))
    rate, dividend = (
        ql.YieldTermStructureHandle(ql.FlatForward(today, market[key], DAY_COUNT))
        for key in ("rate", "yield")
    )
    quotes, last_date = ql.CalibrationSet(), today
    for row in csv.DictReader((SIMFX / "vanillas.csv").read_text().splitlines()):
        expiry, strike = ql.Date.from_date(date.fromisoformat(row["expiry"])), float(row["strike"])
        forward = spot.value() * dividend.discount(expiry) / rate.discount(expiry)
        payoff = ql.PlainVanillaPayoff(
            ql.Option.Call if strike > forward else ql.Option.Put, strike
        )
        option = ql.VanillaOption(payoff, ql.EuropeanExercise(expiry))
        quotes.push_back((option, ql.SimpleQuote(float(row["vol"]))))
        last_date = max(last_date, expiry)
    fit = ql.AndreasenHugeVolatilityInterpl(quotes, spot, rate, dividend)
    fit.calibrationError()
    local_vol = ql.AndreasenHugeLocalVolAdapter(fit)
    local_vol.enableExtrapolation()
    heston = ql.HestonModel(ql.HestonProcess(rate, dividend, spot, *TRUE_HESTON.values()))
    return QuantLibMarket(heston, local_vol, last_date)


def calibrate_by_pde(market, spots=201, variances=101, most_steps=200, fewest_steps=30):
    """QuantLib's CPU seconds and its leverage. Steps are per year."""
    settings = ql.HestonSLVFokkerPlanckFdmParams(
        *(spots, variances, most_steps, fewest_steps, 2.0, 0, 2),
        *(0.1, 1e-4, 10000, 1e-5, 1e-5, 2.5e-6, 1.0, 0.1, 0.9, 1e-5),
        ql.FdmHestonGreensFct.Gaussian,
        ql.FdmSquareRootFwdOp.Log,
        ql.FdmSchemeDesc.ModifiedCraigSneyd(),
    )
    model = ql.HestonSLVFDMModel(market.local_vol, market.heston, market.last_date, settings)
    start = time.process_time()
    leverage = model.leverageFunction()
    return time.process_time() - start, leverage


def calibrate_by_particles(market, particles, steps_a_year=100, bins=101):
    """The same by QuantLib's particle method."""
    generator = ql.MTBrownianGeneratorFactory(1234)
    model = ql.HestonSLVMCModel(
        market.local_vol, market.heston, generator, market.last_date, steps_a_year, bins, particles
    )
    start = time.process_time()
    leverage = model.leverageFunction()
    return time.process_time() - start, leverage


def measure_q() -> float:
    """One Q, in CPU seconds."""
    return calibrate_by_pde(simfx_in_quantlib())[0]
