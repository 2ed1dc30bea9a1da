"""A bad event is rejected, a broker fault is retried, and anything else stops the worker."""

from spec_compiler import GuidewatchError


class SettingsError(GuidewatchError):
    """The settings contradict each other, or what is stored in Kafka."""


class BrokerError(Exception):
    """Kafka cannot be reached, or refuses. Unlike bad input, this may pass."""
