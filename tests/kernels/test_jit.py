import os
import subprocess
import sys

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
