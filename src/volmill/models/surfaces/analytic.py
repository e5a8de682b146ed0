"""What the surfaces given by a formula have in common."""

import numpy as np

from volmill.kernels.jit import Floats
from volmill.models.surfaces.base import Surface
from volmill.models.surfaces.diffusion import DiffusionSurface

_TABLE_EXPIRIES = 30.0 * np.linspace(0.0, 1.0, 81)[1:] ** 3


class AnalyticSurface(Surface):
    def shifted(self, shift: float) -> Surface:
        """No formula gives this surface, so it is solved from a table of local vols."""

        def local_vol(time: float, log_moneyness: Floats) -> Floats:
            variance = self.local_variance(np.array([time]), log_moneyness[None])[0]
            return np.asarray(np.sqrt(variance) + shift)

        return DiffusionSurface.from_local_vol(self.curves, local_vol, self._table_expiries())

    def _table_expiries(self) -> Floats:
        return _TABLE_EXPIRIES
