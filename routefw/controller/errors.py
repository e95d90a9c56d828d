"""Why the controller could not do what it was asked. Each kind has its own gRPC status code."""

from routefw.model import InputError, RoutefwError


class NotFoundError(InputError):
    """The request names a connection that does not exist."""


class ConflictError(InputError):
    """An id or a match is already in use for something else."""


class NotReadyError(RoutefwError):
    """The controller or the switches are not in a state to do it."""


class SwitchError(RoutefwError):
    """A switch refused a message or vanished. What was in force stays in force."""


class LimitError(RoutefwError):
    """A stated limit is reached."""


class AbandonedError(RoutefwError):
    """The client's deadline passed, or it went away, before the work was done."""
