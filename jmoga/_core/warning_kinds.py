"""The classes of jmoga's warnings."""


class JmogaWarning(RuntimeWarning):
    """The base of all of jmoga's warnings, and the class of those about a run's settings.

    Example:
        >>> import warnings
        >>> import jmoga
        >>> with warnings.catch_warnings():
        ...     warnings.simplefilter("error", jmoga.JmogaWarning)
    """


class ResultWarning(JmogaWarning):
    """A result is not what was hoped for: nothing is feasible, or a run failed or was cut short."""


class PrecisionWarning(JmogaWarning):
    """Rounding may spoil the search, as float32 does for a narrow range far from 0."""


class StorageWarning(JmogaWarning):
    """A file could not be written or locked, or stored work may belong to other code."""
