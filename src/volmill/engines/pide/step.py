"""One time step on the grid of spot and running maximum: forward, backward and adjoint."""

from dataclasses import dataclass
from math import sqrt
from typing import Self

from volmill.engines.pide.layers import Layers
from volmill.kernels.jit import Floats
from volmill.kernels.pde import layers as kernels

_STAGE = 1.0 - sqrt(0.5)
_STRIDE = 1.0 + sqrt(2.0)


@dataclass(frozen=True, eq=False)
class LayerStep:
    """Alexander's (1977) L-stable step of second order, as in `kernels.stepping`.

    It needs no earlier step, so it keeps its order across the jumps of vol at quoted expiries.
    """

    dt: float
    rates: Floats
    shape: Floats
    inverse: Floats

    @classmethod
    def of(
        cls, layers: Layers, dt: float, carry: float, scale: Floats, shape: Floats, inverse: Floats
    ) -> Self:
        """Return the step with its matrix factored. The pivots are written into `inverse`."""
        rates = layers.rates(carry, scale)
        rates[:, 1:] *= _STAGE * dt
        kernels.factor(rates, shape, inverse)
        return cls(dt, rates, shape, inverse)

    def forward(self, masses: Floats, stage: Floats, after: Floats) -> None:
        """Fill in the masses after the first stage, and after the step."""
        stage[:] = after[:] = masses
        kernels.solve_masses(self.rates, self.shape, self.inverse, stage)
        kernels.blend(_STRIDE, stage, masses, after)
        kernels.solve_masses(self.rates, self.shape, self.inverse, after)

    def backward(self, values: Floats, income: Floats) -> Floats:
        """Return the values one step earlier, given what each state earns per year meanwhile."""
        earned = _STAGE * self.dt * income
        stage = values + earned
        kernels.solve_values(self.rates, self.shape, self.inverse, stage)
        before = _STRIDE * stage + (1.0 - _STRIDE) * values + earned
        kernels.solve_values(self.rates, self.shape, self.inverse, before)
        return before

    def pull_back(self, values: Floats, stage: Floats, after: Floats, gradient: Floats) -> None:
        """Apply the adjoint of `forward`, which gave `stage` and `after`.

        It carries `values` back in place, and adds to `gradient` the derivative of values . after
        in the logarithm of each state's variance.
        """
        kernels.solve_values(self.rates, self.shape, self.inverse, values)
        kernels.add_sensitivity(1.0, self.rates, self.shape, after, values, gradient)
        inner = values.copy()
        kernels.solve_values(self.rates, self.shape, self.inverse, inner)
        kernels.add_sensitivity(_STRIDE, self.rates, self.shape, stage, inner, gradient)
        kernels.blend(_STRIDE, inner, values, values)
