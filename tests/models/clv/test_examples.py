import numpy as np
import pytest

from examples import clv_forward_smile, clv_linearisation, clv_moustache


def test_clvs_forward_skew_outlasts_local_vols(tmp_path):
    smiles = clv_forward_smile.main(tmp_path / "smile.png", starts=[2.0])
    clv, heston, local = (vols[6] - vols[10] for vols in smiles.values())
    assert min(clv, heston) > local > 0.0
    assert (tmp_path / "smile.png").stat().st_size > 0


def test_the_moustache_is_shaped_like_stochastic_local_vols(tmp_path):
    black, excess = clv_moustache.main(tmp_path / "moustache.png", widths=[10, 20, 50])
    assert black == pytest.approx([0.00240, 0.26771, 0.91480], abs=2e-5)
    assert np.sign(excess[-0.8]).tolist() == [1, 1, -1]
    assert (np.diff([curve[1] for curve in excess.values()]) < 0.0).all()
    assert (tmp_path / "moustache.png").stat().st_size > 0


def test_eight_nodes_miss_the_low_strikes_unless_the_map_is_nearly_straight(tmp_path):
    errors = clv_linearisation.main(tmp_path / "maps.png")
    low = clv_linearisation.STRIKES < 0.9
    bent, straighter = (np.abs(errors[gamma, "8 nodes"]) for gamma in (1.5, 0.75))
    assert bent[low].min() > 0.025
    assert bent[clv_linearisation.STRIKES > 1.01].max() < 0.005
    assert straighter.max() < 0.2 * bent.max()
    assert max(np.abs(errors[gamma, "default"]).max() for gamma in (1.5, 0.75)) < 1e-5
    assert (tmp_path / "maps.png").stat().st_size > 0
