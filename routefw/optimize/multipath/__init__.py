"""The solver behind ``FlowProblem`` and ``PathProgram``: commodities split over paths."""
