"""The search for a kernel that prices the exotics."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from pydantic import ValidationError

from tests.support.clv import KNOWN, fit, job_for, with_nine_puts
from volmill.errors import FitError
from volmill.market.terms import ExoticQuote, Terms
from volmill.models.clv.heston import ClvHeston
from volmill.models.registry import model_class

HALF_SPREAD = 3e-4


@pytest.fixture(scope="module")
def surface(fitted_surface):
    return fitted_surface("simfx")


@pytest.fixture(scope="module")
def market(bundled_market):
    return bundled_market("simfx")


@pytest.fixture(scope="module")
def quoted(market, surface):
    return cache(
        lambda name: with_nine_puts(market, fit(name, market, surface, **KNOWN[name]), HALF_SPREAD)
    )


def doubts(name, market, surface, **settings):
    job = job_for(name, market, surface, **settings)
    model = model_class(name).fit(job)
    return model, " ".join(model.check(job).warnings)


@pytest.mark.parametrize(
    ("name", "shape", "tolerance"),
    [("clv-ou", (20,), 0.002), ("clv-cir", (20,), 0.002), ("clv-heston", (5, 5), 0.015)],
)
def test_nine_puts_give_known_parameters_back(quoted, surface, name, shape, tolerance):
    model = fit(name, quoted(name), surface)
    found = {parameter: model.parameters[parameter] for parameter in KNOWN[name]}
    assert found == pytest.approx(KNOWN[name], abs=tolerance)

    dataset = model.to_dataset()
    assert dataset["candidate_error"].shape == shape
    misses = (dataset["candidate_price"] - [q.mid for q in quoted(name).exotics]) / HALF_SPREAD
    assert dataset["candidate_error"].values == pytest.approx(np.sqrt((misses**2).mean(axis=-1)))
    assert (dataset["candidate_inside"] == (abs(misses) <= 1.0)).all()
    assert dataset["candidate_inside"].any()
    assert type(model).from_dataset(dataset, model.context).to_dataset().identical(dataset)


def test_candidates_share_their_random_numbers_however_they_are_batched(quoted, surface):
    options = {"refine": False, "paths": 512}
    close = [0.3, 0.3001, 0.5, 0.6, 0.7, 0.3002]
    prices = fit("clv-ou", quoted("clv-ou"), surface, kappa=close, **options).grid.prices
    assert prices[[1, 5]] == pytest.approx(prices[[0, 0]], rel=1e-3)
    other = fit("clv-ou", quoted("clv-ou"), surface, kappa=close, seed=1, **options).grid.prices
    assert np.abs(other[0] / prices[0] - 1.0).max() > 0.02


def test_a_given_parameter_is_held_while_the_other_is_searched(quoted, surface):
    model = fit("clv-heston", quoted("clv-heston"), surface, rho=-0.4, refine=False, paths=2048)
    assert model.grid.errors.shape == (5, 1)
    assert (model.parameters["xi"], model.parameters["rho"]) == (0.325, -0.4)


def test_a_whole_number_holds_a_parameter_too(market, surface):
    model = fit("clv-ou", market, surface, kappa=1)
    assert (model.parameters, model.grid) == ({"kappa": 1.0}, None)


def test_a_best_candidate_at_the_edge_is_reported(quoted, surface):
    settings = {"kappa": [0.5, 1.0], "refine": False, "paths": 1024}
    assert "kappa to the limit" in doubts("clv-ou", quoted("clv-ou"), surface, **settings)[1]


def test_exotics_that_no_candidate_moves_leave_the_default(market, surface):
    remote = ExoticQuote(Terms("far", "one-touch", 0.25, upper=10.0), 0.0, 0.001)
    model, said = doubts("clv-ou", replace(market, exotics=(remote,)), surface, paths=256)
    assert model.parameters == {"kappa": 0.0}
    assert "do not tell the candidates apart" in said


def test_candidates_need_exotics_that_depend_on_the_path(market, surface):
    touched = ExoticQuote(Terms("dead", "knock-in-call", 1.0, 1.0, lower=5.0), 0.1, 0.2)
    with pytest.raises(FitError, match="kappa lists candidates, but no exotics"):
        fit("clv-ou", replace(market, exotics=(touched,)), surface, kappa=[0.1, 0.2])


def test_candidates_that_cannot_price_a_quote_are_counted_or_named(market, surface):
    down = ExoticQuote(Terms("down", "no-touch", 1.0, lower=0.9 * market.curves.spot), 0.6, 0.7)
    market, settings = replace(market, exotics=(down,)), {"kappa": 0.1, "theta": 0.1, "paths": 256}
    assert "19 of 20 candidates" in doubts("clv-cir", market, surface, refine=False, **settings)[1]
    with pytest.raises(FitError, match=r"no candidate can be priced: exotic 'down'.*reaches zero"):
        fit("clv-cir", market, surface, gamma=[0.5, 1.0], **settings)


def test_hestons_candidates_follow_a_pegged_vol():
    def candidates(vol):
        parameters = {"v0": vol**2, "kappa": 0.3, "theta": vol**2, "xi": 0.1, "rho": 0.0}
        return ClvHeston.searches_for(parameters)["xi"].candidates

    assert candidates(0.12) == pytest.approx(np.linspace(0.1, 1.0, 5))
    assert candidates(0.004) == pytest.approx(np.linspace(0.1, 1.0, 5) / 20.0)


@pytest.mark.parametrize(
    ("name", "settings", "cause"),
    [
        ("clv-ou", {"collocation": {"points": "gauss"}}, "need a number of nodes"),
        ("clv-cir", {"gamma": 2.0, "theta": 0.01}, "4 kappa theta / gamma"),
        ("clv-heston", {"rho": -1.0}, "greater than or equal to -0.99"),
    ],
)
def test_bad_settings_name_their_cause(name, settings, cause):
    with pytest.raises(ValidationError, match=cause):
        model_class(name).settings_type(**settings)
