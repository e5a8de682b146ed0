import numpy as np

from volmill.kernels.math import single


def test_exp_and_log_have_the_digits_of_single_precision():
    logs = np.linspace(-80.0, 80.0, 4001, dtype=np.float32)
    values = np.exp(logs)
    np.testing.assert_allclose([single.exp(x) for x in logs], np.exp(logs.astype(float)), 2e-7)
    np.testing.assert_allclose([single.log(x) for x in values], np.log(values.astype(float)), 2e-7)
