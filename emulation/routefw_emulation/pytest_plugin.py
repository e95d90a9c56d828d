"""The ``routefw_testbed`` fixture. pytest loads this file on every run, so it imports nothing."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from routefw.model import Plan
    from routefw_emulation.testbed import Testbed


@pytest.fixture
def routefw_testbed() -> Iterator[Callable[..., "Testbed"]]:
    """Starts a ``Testbed`` for a plan, with the same arguments, and removes it after the test.

    The test is skipped if the machine lacks what the backend needs.
    """
    from routefw_emulation.sandbox import MissingError
    from routefw_emulation.testbed import Testbed

    with ExitStack() as running:

        def start(plan: "Plan", **settings: Any) -> Testbed:
            try:
                return running.enter_context(Testbed(plan, **settings))
            except MissingError as error:
                pytest.skip(str(error))

        yield start
