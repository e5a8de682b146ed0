"""Joins the prices of a book's underlyings, and sets those of several models side by side."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import pandas as pd

from volmill.analytics.positions import require_model
from volmill.errors import InputError, UnsupportedContractError, VolmillWarning
from volmill.market.terms import Terms, underlying_key
from volmill.models.base import Model
from volmill.products.rows import describe

Models = Model | Sequence[Model] | Mapping[str, Model | Sequence[Model]]
Parts = Sequence[tuple[Sequence[int], pd.DataFrame]]
"""Tables of prices, each with the places of its rows in the book."""

_OF_THE_TRADE = ("id", "product", "quantity", "status", "underlying")
_OF_THE_RUN = ("asof", "run")


def labelled_models(given: Models) -> dict[str, list[Model]]:
    """Return the models of each column of prices: one for each underlying."""
    labelled: dict[str, list[Model]] = {}
    for label, each in given.items() if isinstance(given, Mapping) else [(None, given)]:
        for model in map(require_model, each if isinstance(each, list | tuple) else [each]):
            labelled.setdefault(model.name if label is None else str(label), []).append(model)
    if not labelled:
        require_model(given)
    return labelled


def report_refusals(refused: Mapping[str, Mapping[int, UnsupportedContractError]]) -> None:
    """Warn of what a model could not price, or raise if no model could price a contract."""
    for label, own in refused.items():
        for place, error in own.items():
            if all(place in others for others in refused.values()):
                raise error
        if own:
            message = f"{label} leaves {len(own)} of the prices empty; {own[min(own)]}"
            warnings.warn(message, VolmillWarning, stacklevel=3)


@contextmanager
def each_warning_once(side_by_side: bool) -> Iterator[Callable[[str], None]]:
    """Yield what to call after each model. A warning that not all gave names those that did."""
    if not side_by_side:
        yield lambda label: None
        return
    givers: dict[tuple[str, type[Warning]], list[str]] = {}
    labels: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", VolmillWarning)

        def said_by(label: str) -> None:
            labels.append(label)
            for key in dict.fromkeys((str(each.message), each.category) for each in caught):
                givers.setdefault(key, []).append(label)
            caught.clear()

        yield said_by
    for (message, category), own in givers.items():
        under = "" if own == labels else f"under {', '.join(own)}, "
        warnings.warn(under + message, category, stacklevel=4)


def model_for(terms: Terms, models: Sequence[Model]) -> Model:
    """Choose by a row's underlying among models of one name."""
    if len(models) == 1:
        return models[0]
    names = [model.context.underlying for model in models]
    keys = [*map(underlying_key, names)]
    if len(set(keys)) < len(keys):
        raise InputError(
            f"two models named '{models[0].name}' are of one underlying; label them in a dict"
        )
    if not terms.underlying or (key := underlying_key(terms.underlying)) not in keys:
        raise InputError(f"{describe(terms)}: its underlying must be one of {', '.join(names)}")
    return models[keys.index(key)]


def joined(parts_by_model: Mapping[str, Parts]) -> pd.DataFrame:
    """Return one row for each contract. With several models, a column of each is NAME_MODEL."""
    tables = {
        label: pd.concat([table.set_axis(list(places)) for places, table in parts]).sort_index()
        for label, parts in parts_by_model.items()
    }
    if len(tables) == 1:
        return next(iter(tables.values())).reset_index(drop=True)
    wide: Any = pd.concat(tables, axis=1).sort_index().swaplevel(axis=1)
    first = {name: wide[name].bfill(axis=1).iloc[:, 0] for name in _OF_THE_TRADE}

    def each(name: str) -> dict[str, pd.Series]:
        return {f"{name}_{label}": wide[name, label] for label in tables if name in tables[label]}

    def spread(name: str) -> Any:
        values = wide[name]
        return (values.max(axis=1) - values.min(axis=1)).where(values.count(axis=1) > 1)

    others = wide.columns.get_level_values(0).unique()
    others = others.drop([*_OF_THE_TRADE, *_OF_THE_RUN, "price", "value", "engine", "implied_vol"])
    columns = {
        "id": first["id"],
        "product": first["product"],
        **each("price"),
        "range": spread("price"),
        **{column: values for name in others for column, values in each(name).items()},
        "quantity": first["quantity"],
        **each("value"),
        "value_range": spread("value"),
        "status": first["status"],
        "underlying": first["underlying"],
        **{name: _distinct(wide[name]) for name in _OF_THE_RUN},
    }
    return pd.DataFrame(columns).reset_index(drop=True)


def _distinct(names: pd.DataFrame) -> list[str]:
    """Return each row's distinct runs or dates as one text, since models' runs may differ."""
    rows = names.to_numpy().tolist()
    return [" ".join(dict.fromkeys(each for each in row if isinstance(each, str))) for row in rows]
