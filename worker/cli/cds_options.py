"""Which CDS Hooks clients a worker trusts, and how long their overrides last."""

from typing import TYPE_CHECKING, Any

from worker.cli.durations import Duration
from worker.cli.kafka_options import FILE, Command, setting
from worker.cli.registry_options import is_plain_url
from worker.errors import MissingExtraError, SettingsError

if TYPE_CHECKING:
    from worker.web.access import Verifier


def cds_options(command: Command) -> Command:
    options = [
        setting("--cds-keys", "A JWK Set with the public keys of CDS Hooks clients.", type=FILE),
        setting("--cds-issuer", "A client's `iss`. May be repeated.", metavar="URI", multiple=True),
        setting("--cds-url", "Where clients reach /cds-services, for `aud`.", metavar="URL"),
        setting(
            "--cds-override-lasts",
            "How long overriding a card sets its rule aside; to the end of the case unless given.",
            type=Duration(),
        ),
    ]
    for option in reversed(options):
        command = option(command)
    return command


def clients_from(given: dict[str, Any]) -> "Verifier | None":
    """Takes its options out of `given`."""
    keys, issuers, url = (given.pop(f"cds_{name}") for name in ("keys", "issuer", "url"))
    if not (keys or issuers or url):
        return None
    if not (keys and issuers and url):
        raise SettingsError("to verify a JWT, give all of --cds-keys, --cds-issuer and --cds-url")
    if not is_plain_url(url):
        raise SettingsError("--cds-url must be like https://HOST/PATH")
    try:
        from worker.web.cds.clients import Clients
    except ImportError as error:
        raise MissingExtraError("--cds-keys", "cds", error) from None
    return Clients(keys, issuers, url).fault_in
