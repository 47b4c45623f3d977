"""The errors that users can act on. Each is raised on every rank."""


class InputError(ValueError):
    """The problem, its files or its settings are wrong; nothing was solved."""


class ConvergenceError(RuntimeError):
    """A load step has no converged solution; the steps before it are kept."""


class OutputError(OSError):
    """The results could not be written."""


class Notice(UserWarning):
    """Something that users should know, though the run goes on."""


class RenderingError(RuntimeError):
    """This machine cannot draw a 3D picture."""
