"""Whether a chain's options are European or American."""

import numpy as np

from volmill.io.chains.implied_curves import ImpliedCurves
from volmill.io.chains.layout import ListedChain
from volmill.io.chains.sessions import EUROPEAN_INDICES
from volmill.io.chains.symbols import family
from volmill.io.draft import Draft
from volmill.messages import first_few


def stated_exercise(draft: Draft, listed: ListedChain) -> str | None:
    """Return the style that the user, a column or the listing gives; None if none does."""
    if style := draft.keys.exercise or _style_in_column(draft):
        return style
    roots = {family(symbol.root) for symbol in listed.symbols[:20] if symbol}
    if (
        listed.session.listing in ("crypto", "nse")
        or (roots | {draft.underlying}) & EUROPEAN_INDICES
    ):
        return "european"
    is_us = any(symbol and symbol.listing == "us" for symbol in listed.symbols[:20])
    return "american" if is_us else None


def _style_in_column(draft: Draft) -> str | None:
    if "exercise" not in draft.table:
        return None
    words = sorted({*draft.table.words("exercise")} - {""})
    initials = {word[0] for word in words}
    if initials in ({"a"}, {"e"}):
        return "american" if initials == {"a"} else "european"
    if words:
        draft.warnings.append(
            f"{draft.table['exercise'].name} holds {first_few(words, 4)}, which is not one style"
            ' of exercise, so it is not used; set exercise to "european" or "american"'
        )
    return None


def likelier_exercise(draft: Draft, european: ImpliedCurves, american: ImpliedCurves) -> str:
    """Return the style under which put-call parity holds better, and warn that it is inferred."""
    # Both are judged by the quoted widths, not by those that the American fit has widened.
    width = european.pairs.width[: american.pairs.width.size]
    european_miss = np.minimum(european.misses()[: width.size], 2.0).sum()
    american_miss = np.minimum(american.misses() * american.pairs.width / width, 2.0).sum()
    exercise = "american" if american_miss < 0.8 * european_miss else "european"
    draft.warnings.append(
        f"exercise is not stated; put-call parity suggests {exercise!r}, which is used"
    )
    return exercise
