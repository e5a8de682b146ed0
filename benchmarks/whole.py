"""All models of the simulated `simfx` in one run, and whether their hot loops vectorise."""

import os
import re
import tempfile
from importlib import import_module

import volmill
from benchmarks.harness import Figure, in_own_process
from volmill.models.registry import NAMES

BASKET_MODELS = ("elv", "elv-moments", "clv-basket", "multi-lv", "local-correlation")
MODELS = [name for name in NAMES if name not in BASKET_MODELS]
BESIDE = ("slv-term",)
"""Measured, but no part of the budget, which was set for the 13 models of release 0.1.0."""
HOT_KERNELS = {
    "fit.particles.move_cloud": "Particle step",
    "mc.maximum_steps.advance": "Particle step with a maximum",
    "pde.adi._apply": "ADI operator",
    "pde.adi._solve_along_spot": "ADI solve along spot",
    "pde.layers.solve_masses": "PIDE solve",
    "fit.chain.advance_tangents": "Surface Jacobian",
    "random.sobol.scrambled_normals": "Sobol normals",
    "mc.paths.single_survival": "Barrier survival",
}
_VECTOR_ARITHMETIC = re.compile(r"= f(?:mul|add|div)[a-z ]* <(\d+) x (?:float|double)>")


def all_models(q):
    market = volmill.read_market("example:simfx")
    records = [volmill.calibrate(market, MODELS).models for _ in range(2)][-1]
    for name, record in records.items():
        yield Figure(f"`{name}`: fit", record.cpu_seconds / q, "Q")
        yield Figure(f"`{name}`: check", record.check_cpu_seconds / q, "Q")
    counted = [record for name, record in records.items() if name not in BESIDE]
    fits = sum(record.cpu_seconds for record in counted)
    checks = sum(record.check_cpu_seconds for record in counted)
    title = f"The {len(counted)} fits other than {', '.join(f'`{name}`' for name in BESIDE)}"
    yield Figure(title, fits / q, "Q")
    yield Figure("The same, and their checks", (fits + checks) / q, "Q", at_most=2.0)
    yield Figure("Models that failed", sum(bool(r.causes) for r in records.values()), "", at_most=0)


def _lanes():
    volmill.calibrate("example:simfx", ["clv-ou", "slv", "lmsv"])
    lanes = []
    for module, name in (place.rsplit(".", 1) for place in HOT_KERNELS):
        kernel = getattr(import_module(f"volmill.kernels.{module}"), name)
        code = [*kernel.inspect_llvm().values(), *kernel.callee.inspect_llvm().values()]
        lanes.append(max(map(int, _VECTOR_ARITHMETIC.findall("".join(code))), default=1))
    return lanes


def vector_lanes(q):
    """numba shows the code only of what it has compiled itself, so this starts with no cache."""
    with tempfile.TemporaryDirectory() as cache:
        os.environ["NUMBA_CACHE_DIR"] = cache
        found = in_own_process(_lanes)
    for job, lanes in zip(HOT_KERNELS.values(), found, strict=True):
        yield Figure(f"{job}: widest vector", lanes, "lanes", at_least=2)


BENCHMARKS = [all_models, vector_lanes]
