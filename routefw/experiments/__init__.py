"""Many runs, on many cores or machines, that resume where they were stopped."""

from typing import TYPE_CHECKING

from routefw._lazy import export_lazily

if TYPE_CHECKING:
    from routefw.experiments.comparing import compare as compare
    from routefw.experiments.comparison import Comparison as Comparison
    from routefw.experiments.studies.result import Study as Study
    from routefw.experiments.studies.studying import study as study

export_lazily(
    __name__,
    {
        ".comparing": "compare",
        ".comparison": "Comparison",
        ".studies.result": "Study",
        ".studies.studying": "study",
    },
)
