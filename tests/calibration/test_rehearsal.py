import subprocess
import sys

KERNELS_MISSED = """
import sys, warnings
import volmill
from numba.extending import is_jitted
from volmill.calibration.rehearsal import rehearse_slv

def in_use():
    modules = [m for name, m in sys.modules.items() if name.startswith("volmill.kernels.")]
    kernels = [f for m in modules for f in vars(m).values() if is_jitted(f)]
    return {(f.__module__, f.__name__, str(s)) for f in kernels for s in f.signatures}

warnings.simplefilter("ignore")
volmill.calibrate("example:sx5e-2010", ["lv", "clv-ou"])
before = in_use()
rehearse_slv()
rehearsed = in_use()
volmill.calibrate("example:sx5e-2010", ["slv"])
print(len(rehearsed - before), sorted({module for module, *_ in in_use() - rehearsed}))
"""


def test_the_rehearsal_compiles_all_that_slv_adds_to_a_default_run_but_the_fit_of_heston():
    printed = subprocess.check_output([sys.executable, "-c", KERNELS_MISSED], text=True)
    rehearsed, missed = printed.strip().split(" ", 1)
    assert int(rehearsed) > 3
    assert missed == "['volmill.kernels.math.heston']"
