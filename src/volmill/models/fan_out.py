"""How a fit hands out independent pieces of work without knowing who runs them."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol, TypeVar

Result = TypeVar("Result")


class FanOut(Protocol):
    def __call__(
        self, function: Callable[..., Result], items: Sequence[Any], *shared: Any, batch: int = 1
    ) -> list[Result]:
        """Return `[function(item, *shared) for item in items]`.

        `function` is a pure module-level function: it may run twice, anywhere. `shared` is sent
        once. `batch` items make one task; choose it so that a task takes 50 ms or more.
        """


def in_process(
    function: Callable[..., Result], items: Sequence[Any], *shared: Any, batch: int = 1
) -> list[Result]:
    return [function(item, *shared) for item in items]
