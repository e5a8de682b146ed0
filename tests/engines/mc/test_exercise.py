import numpy as np
import pytest

import volmill
from tests.support.exercise import (
    MAX_CALL_BOUNDS,
    against_the_grid,
    at_flat_rates,
    max_call,
    options,
)
from tests.support.slv import fit
from tests.support.trades import flat_model
from volmill.engines.mc import exercise
from volmill.engines.mc.mesh import Mesh


def assert_close_and_honest(table):
    assert table["miss"].abs().max() < 0.003, table
    assert (table["miss"].abs() < 3.0 * table["stderr"] + 1e-4).all(), table
    assert (table["miss"] + table["gap"] > -2.0 * table["stderr"]).all(), table


@pytest.mark.parametrize(
    ("name", "example", "expiry", "paths"),
    [
        ("clv-ou", "tsla-1m", 0.3, 1 << 15),  # its drift ripples with the smile
        ("clv-cir", "sx5e-2010", 2.0, 1 << 14),
        ("bass", "sx5e-2010", 0.25, 1 << 14),
        ("slv", "eurusd-2008", 1.0, 1 << 16),  # its variance has a heavy tail
        ("clv-heston", "sx5e-2010", 2.0, 1 << 16),
    ],
)
def test_puts_agree_with_the_grid(bundled_market, fitted_surface, name, example, expiry, paths):
    model = fit(name, bundled_market(example), fitted_surface(example))
    book = options(model, [expiry], signs=[-1], scores=[0.0, 0.8], counts=[0])
    assert_close_and_honest(against_the_grid(model, book, paths=paths, level=1))


def test_every_moneyness_agrees_with_the_grid_at_high_rates(bundled_market):
    market = at_flat_rates(bundled_market("simfx"), 0.08, 0.02)
    model = fit("lv", market, fit("surface", market, None))
    table = against_the_grid(model, options(model, [1.0]), paths=1 << 15)
    assert_close_and_honest(table)
    assert table["gap"].max() < 0.02


@pytest.mark.parametrize("members", [2, 5])
def test_a_call_on_the_best_lies_within_the_published_bounds(tmp_path, members):
    found, (low, high) = max_call(tmp_path, members), MAX_CALL_BOUNDS[members]
    value, error = found.value[0], found.stderr[0]
    assert low - 2.0 * error < value < high
    assert error < 0.002 * value
    assert low < value + found.duality_gap[0] < 1.03 * value


def test_a_rule_that_learns_little_owns_up_to_it(monkeypatch):
    """With three knots it cannot find the boundary. The price stays below, and the bound above."""
    monkeypatch.setattr("volmill.engines.mc.history._KNOTS_ALONE", 4)
    model = flat_model(rate=0.1)
    table = against_the_grid(model, options(model, [2.0], [-1], [0.0], [24]), paths=1 << 14)
    assert -table["gap"][0] < table["miss"][0] < -0.003


def test_an_american_that_no_path_reaches_is_worth_nothing_and_says_so():
    row = {"product": "put", "strike": 20, "expiry": 0.5, "exercise": "american"}
    with pytest.warns(volmill.VolmillWarning, match="too few paths"):
        table = volmill.price([row], flat_model(), engine="mc", paths=1024)
    assert table["price"][0] == 0.0


def test_the_price_table_brackets_the_grids_price():
    rows = [
        {"product": "put", "strike": 110, "expiry": 1.0, "exercise": "3M"},
        {"product": "put", "strike": 110, "expiry": 1.0},
    ]
    solved = volmill.price(rows, flat_model())
    found = volmill.price(rows, flat_model(), engine="mc", paths=1 << 13)
    assert "duality_gap" not in solved
    assert found["duality_gap"][1] == 0.0 < found["duality_gap"][0] < 0.01 * found["price"][0]
    misses, noise = solved["price"] - found["price"], 3.0 * found["stderr"]
    assert ((-noise < misses) & (misses < found["duality_gap"] + noise)).all()


def test_a_book_with_too_many_dates_to_hold_learns_in_batches(monkeypatch):
    monkeypatch.setattr(exercise, "_TRAINING_NUMBERS", 1 << 18)
    model = flat_model()
    book = options(model, [0.3, 1.0, 3.0], [-1], [0.5], [0, 4])
    assert_close_and_honest(against_the_grid(model, book, paths=1 << 13, level=1))


@pytest.mark.parametrize("columns", [1, 5])
def test_a_fit_recovers_value_and_hedge_where_the_states_move_together(columns):
    first, apart, *moves = np.random.default_rng(0).standard_normal((4, 20_000))
    states = np.array([first, first + 0.2 * apart])
    value = np.sin(first) + (columns > 1) * 0.3 * apart
    hedge = np.tanh(first) * moves[0] + 0.5 * moves[1]
    mesh = Mesh.at_quantiles(states, 30, columns)
    design = mesh.design(states, np.array([np.ones(first.size), *moves]), known=1)
    found = design.fitted(design.fit((value + hedge)[None], np.zeros((1, 30))))[:, 0]
    assert np.abs(found - [value, hedge]).mean() < 0.003
