"""A bad event is rejected, a broker fault is retried, and anything else stops the worker."""

from spec_compiler import GuidewatchError


class SettingsError(GuidewatchError):
    """The settings contradict each other, or what is stored in Kafka."""


class BrokerError(Exception):
    """Kafka cannot be reached, or refuses. Unlike bad input, this may pass."""


class MissingExtraError(GuidewatchError):
    def __init__(self, feature: str, extra: str, error: ImportError) -> None:
        super().__init__(
            f"{feature} needs a library that is not installed ({error}); "
            f"run `pip install 'guidewatch[{extra}]'`, or in a checkout `pip install '.[{extra}]'`"
        )


class NoRoomError(GuidewatchError):
    def __init__(self, reason: str) -> None:
        super().__init__(
            f"cannot write the temporary files that a large log needs ({reason}); "
            "set TMPDIR to a folder with more room"
        )


class ChangelogLostError(GuidewatchError):
    """To go on as if nothing had happened would drop every timer, or repeat every alert."""

    def __init__(self, changelog: str, what: str) -> None:
        super().__init__(
            f"{changelog} {what}, so the open cases and their timers are lost. To rebuild them "
            "from the events topic, stop the workers, run `guidewatch recover` with their Kafka "
            "options, and start them again"
        )
