"""The loss model: link blocking, the network fixed point, and implied costs.

``predict_blocking`` answers for a finished plan. A method that compares many sets of routes
builds one ``LossModel``, and solves it for each from the last solution.
"""

from routefw.teletraffic.alternates import AlternateProblem, Assessment
from routefw.teletraffic.candidates import Candidates
from routefw.teletraffic.channels import Channels
from routefw.teletraffic.fixed_point import ConvergenceError
from routefw.teletraffic.link import erlang_b, kaufman_roberts, uniform_asymptotic
from routefw.teletraffic.model import LossModel, Solution
from routefw.teletraffic.prediction import Prediction, predict_blocking
from routefw.teletraffic.regions import choose_by_regions
from routefw.teletraffic.routes import Routes, pad_paths

__all__ = [
    "AlternateProblem",
    "Assessment",
    "Candidates",
    "Channels",
    "ConvergenceError",
    "LossModel",
    "Prediction",
    "Routes",
    "Solution",
    "choose_by_regions",
    "erlang_b",
    "kaufman_roberts",
    "pad_paths",
    "predict_blocking",
    "uniform_asymptotic",
]
