"""What an install from a wheel or a git URL gets, which an editable one cannot show."""

import tomllib
from pathlib import Path
from zipfile import ZipFile

from hatchling.builders.wheel import WheelBuilder

ROOT = Path(__file__).parents[1]


def test_the_wheel_holds_every_module_example_and_template_and_nothing_else(tmp_path):
    [wheel] = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    with ZipFile(wheel) as archive:
        packed = {name for name in archive.namelist() if ".dist-info/" not in name}
    files = (path.relative_to(ROOT / "src") for path in ROOT.glob("src/volmill/**/*.*"))
    assert packed == {path.as_posix() for path in files if "__pycache__" not in path.parts}
    assert {"volmill/examples/sx5e-2010/vanillas.csv", "volmill/report/page.html"} <= packed


def test_the_version_is_the_same_wherever_it_is_recorded():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    locked = tomllib.loads((ROOT / "uv.lock").read_text())["package"]
    assert [package["version"] for package in locked if package["name"] == "volmill"] == [version]
    for name in ("Dockerfile", "kuberay.yaml"):
        assert f"volmill:{version}" in (ROOT / "deployments" / name).read_text()
