import os
import pickle
import shutil
import subprocess
import sys

import numpy as np
import pytest

from volmill.kernels import jit
from volmill.kernels.math import black

PARTICLES = """
import volmill
settings = {"method": "particles", "particles": 4096, "horizon": 0.5, "mixing": 1.0}
market = volmill.read_market("example:simfx", models={"slv": settings})
print(volmill.calibrate(market, ["slv"])["slv"].leverage(0.4, [1.2, 1.3, 1.4]).tolist())
"""


def test_the_process_that_compiles_gets_the_numbers_of_those_that_load(tmp_path):
    """Particles turn a difference in the last digit into one of the size of their noise."""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    compiled, loaded = (
        subprocess.check_output([sys.executable, "-c", PARTICLES], env=environment, text=True)
        for _ in range(2)
    )
    assert any(tmp_path.rglob("particles.move_cloud*.nbc"))
    assert compiled == loaded


def test_a_cached_kernel_is_compiled_again_when_a_helper_in_another_file_changes(tmp_path):
    """As after an upgrade or a `git pull`. The change is two imports away from the kernel."""
    kernels = tmp_path / "volmill" / "kernels"
    kernels.mkdir(parents=True)
    (kernels.parent / "__init__.py").touch()
    shutil.copy(jit.__file__, kernels)
    start = "from volmill.kernels.jit import inline, kernel\n"
    (kernels / "middle.py").write_text(
        f"{start}from volmill.kernels.inner import constant\n"
        "@inline\ndef doubled():\n    return 2 * constant()\n"
    )
    (kernels / "outer.py").write_text(
        f"{start}from volmill.kernels import middle\n"
        "@kernel\ndef answer():\n    return middle.doubled()\n"
    )
    ask = "from volmill.kernels.outer import answer as f; print(f(), len(f.stats.cache_hits))"

    def answer_and_hits(constant):
        (kernels / "inner.py").write_text(f"{start}@inline\ndef constant(): return {constant}\n")
        command = [sys.executable, "-B", "-c", ask]
        return subprocess.check_output(command, cwd=tmp_path, text=True).split()

    assert [answer_and_hits(c) for c in (1, 1, 5)] == [["2", "0"], ["2", "1"], ["10", "0"]]


def test_a_helper_serves_kernels_without_machine_code_of_its_own_and_python_with_it():
    @jit.inline
    def running_sums(values):
        if values.size == 0:
            raise ValueError("no values")
        return np.cumsum(values)

    @jit.inline
    def total(values):
        return running_sums(values)[-1]

    values = np.arange(5.0)
    assert total(values) == 10.0
    assert (running_sums.signatures, len(running_sums.callee.signatures)) == ([], 1)
    with pytest.raises(ValueError, match="no values"):
        total(values[:0])
    assert running_sums(values).tolist() == [0, 1, 3, 6, 10]


def test_a_kernel_is_pickled_by_name():
    assert pickle.loads(pickle.dumps(black.otm_prices)) is black.otm_prices
