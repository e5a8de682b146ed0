"""A simulated book of mixed contracts, no two with the same strike or barrier."""

import numpy as np

MIX = {
    "vanilla": 0.35,
    "digital": 0.10,
    "american": 0.10,
    "barrier": 0.15,
    "double barrier": 0.05,
    "touch": 0.10,
    "double touch": 0.05,
    "forward start": 0.05,
    "asian": 0.05,
}
LISTED_DAYS = (30, 61, 91, 182, 273, 365, 547, 730)
ANY_DAY = tuple(range(7, 731))


def desk_book(count, spot, vol, days=LISTED_DAYS, mix=MIX, seed=0):
    """Return rows that expire after any of `days`. Each id starts with its kind in `mix`."""
    random = np.random.default_rng(seed)
    kinds = random.choice([*mix], count, p=np.array([*mix.values()]) / sum(mix.values()))
    return [
        {"id": f"{kind} {number}", **_row(kind, int(random.choice(days)), spot, vol, random)}
        for number, kind in enumerate(kinds)
    ]


def _row(kind, day, spot, vol, random):
    expiry, side = day / 365.0, random.choice(["call", "put"])

    def level(low, high):
        """So many standard deviations from spot."""
        return spot * np.exp(vol * np.sqrt(expiry) * random.uniform(low, high))

    option = {"expiry": expiry, "strike": level(-1.5, 1.5)}
    barriers = {"lower": level(-2.5, -0.3), "upper": level(0.3, 2.5)}
    if "double" not in kind:
        del barriers[random.choice([*barriers])]
    if "barrier" in kind:
        return {"product": f"knock-{random.choice(['in', 'out'])}-{side}", **option, **barriers}
    if "touch" in kind:
        touch = random.choice(["no-touch", "one-touch"])
        return {"product": touch, "expiry": expiry, "pays": "domestic", **barriers}
    if kind == "forward start":
        start = round(day * random.choice([0.25, 0.5, 0.75])) / 365.0
        terms = {"strike": option["strike"] / spot, "start": start}
        return {"product": f"forward-start-{side}", **option, **terms}
    if kind == "asian":
        fixings = range(day, 0, -30 if day > 90 else -7)[::-1]
        return {"product": f"asian-{side}", **option, "dates": [each / 365.0 for each in fixings]}
    if kind == "american":
        return {"product": side, **option, "exercise": "american"}
    return {"product": f"digital-{side}" if kind == "digital" else side, **option}
