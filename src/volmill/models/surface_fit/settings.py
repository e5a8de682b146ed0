"""The keys of `[models.surface]`."""

from typing import Any, Literal

from pydantic import Field, ValidationInfo, field_validator

from volmill.market.market import Market
from volmill.models.settings import Settings


class SurfaceSettings(Settings):
    form: Literal["free", "sabr"] = Field(
        "free", description="Whether smiles take any shape, or are SABR's at each expiry"
    )
    beta: float | None = Field(None, ge=0.0, le=1.0, description="SABR's beta; 1 by default")
    smoothing_bp: float | Literal["auto"] = Field(
        "auto",
        description='Noise in the vols of quotes without a spread: "auto" estimates it, and 0 '
        "meets every quote",
    )
    target: Literal["mid", "spread"] | None = Field(
        None,
        description="Whether to mark to the mids or only to stay inside bid-ask; by default "
        '"mid" for FX and "spread" otherwise',
    )
    min_inside_bid_ask: float = Field(
        0.7, ge=0.0, le=1.0, description="Gate on the share of vanillas inside bid-ask"
    )
    max_arbitrage_bp: float = Field(
        100.0, gt=0.0, description="Gate on the median miss of an expiry that holds arbitrage"
    )

    @field_validator("smoothing_bp", mode="before")
    @classmethod
    def _auto_or_a_size(cls, value: Any) -> Any:
        """One message, where pydantic would give one for each member of the union."""
        try:
            valid = value == "auto" or 0.0 <= float(value) < float("inf")
        except (TypeError, ValueError):
            valid = False
        if not valid:
            raise ValueError('should be "auto", or a number greater than or equal to 0')
        return value

    @field_validator("beta", "smoothing_bp", "target")
    @classmethod
    def _suits_the_form(cls, value: Any, info: ValidationInfo) -> Any:
        is_sabr = info.data.get("form") == "sabr"
        if info.field_name == "beta" and value is not None and not is_sabr:
            raise ValueError('needs form = "sabr"')
        if info.field_name != "beta" and is_sabr and value not in ("auto", "mid", None):
            raise ValueError('does not go with form = "sabr", which is fitted to the mids')
        return value

    def marks_to_mid(self, market: Market) -> bool:
        return market.is_fx if self.target is None else self.target == "mid"

    def smoothing(self, market: Market) -> float | Literal["auto"]:
        """Return the noise to assume, in vol. FX quotes are a dealer's marks, and exact."""
        if self.smoothing_bp == "auto":
            return 0.0 if market.is_fx else "auto"
        return 1e-4 * self.smoothing_bp
