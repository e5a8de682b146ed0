import os
from functools import cache
from pathlib import Path

import pytest
from hypothesis import settings

import volmill
from volmill import startup

startup.keep_bytecode()

# For the test workers, which inherit it: BLAS threads of theirs would fight for the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

EXAMPLES = Path(volmill.__file__).parent / "examples"
DOWNLOADS = Path(__file__).resolve().parents[2] / "shared" / "downloads"


@pytest.fixture(scope="session")
def downloads():
    if not DOWNLOADS.is_dir():
        pytest.skip(
            "the exchanges' files are not redistributable and ../shared/downloads is absent"
        )
    return DOWNLOADS


@pytest.fixture(scope="session")
def bundled_market():
    from volmill.io.reading import read_market

    return cache(lambda name: read_market(EXAMPLES / name / "market.toml"))


@pytest.fixture(scope="session")
def fitted_surface(bundled_market):
    from volmill.models.base import Job
    from volmill.models.surface_fit.model import FittedSurface

    settings_type = FittedSurface.settings_type
    return cache(lambda name: FittedSurface.fit(Job(bundled_market(name), settings_type())))
