import os
import subprocess
import sys

import pytest

IMPORT = "from volmill import startup; startup.keep_bytecode(); import library"


@pytest.mark.parametrize(("flags", "is_kept"), [((), True), (("-B",), False)])
def test_bytecode_is_kept_despite_the_variable_but_not_despite_the_flag(tmp_path, flags, is_kept):
    (tmp_path / "library.py").touch()
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1", "PYTHONPYCACHEPREFIX": ""}
    subprocess.run(
        [sys.executable, *flags, "-c", IMPORT], cwd=tmp_path, env=environment, check=True
    )
    assert any(tmp_path.glob("__pycache__/library.*.pyc")) == is_kept


def test_the_server_can_be_started_before_any_slow_import():
    script = (
        "import sys, volmill.cli.app, volmill.flows.command\n"
        "import volmill.calibration.request, volmill.calibration.notify\n"
        "assert not {'numpy', 'prefect', 'ray'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
