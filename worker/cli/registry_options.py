"""How a worker reaches the Schema Registry."""

from typing import TYPE_CHECKING, Any

from yarl import URL

from worker.cli.kafka_options import FILE, Command, secret, setting
from worker.errors import MissingExtraError, SettingsError
from worker.stream.settings import Connection

if TYPE_CHECKING:
    from worker.events.registry.client import Registry


def registry_options(command: Command) -> Command:
    command = setting(
        "--schema-registry-login-file",
        "Holds USER:PASSWORD. Or set GUIDEWATCH_SCHEMA_REGISTRY_LOGIN.",
        type=FILE,
    )(command)
    return setting(
        "--schema-registry",
        "For events in Avro or JSON Schema framing. Separate several addresses with commas.",
        metavar="URL",
    )(command)


def registry_from(given: dict[str, Any]) -> "Registry | None":
    """Takes its options out of `given`. Nothing is asked of the registry yet."""
    urls, login = given.pop("schema_registry"), secret(given, "schema_registry_login")
    if urls is None:
        return None
    if not all(is_plain_url(each.strip()) for each in urls.split(",")):
        raise SettingsError(
            "--schema-registry must be like https://HOST:PORT, "
            "with any login in GUIDEWATCH_SCHEMA_REGISTRY_LOGIN"
        )
    if login is not None and ":" not in login:
        raise SettingsError("the Schema Registry's login must be USER:PASSWORD")
    try:
        from worker.events.registry.client import Registry
    except ImportError as error:
        raise MissingExtraError("--schema-registry", "registry", error) from None
    kafka: Connection = given["connection"]
    settings = {
        "url": urls,
        "basic.auth.user.info": login,
        "ssl.ca.location": kafka.ca_file,
        "ssl.certificate.location": kafka.certificate_file,
        "ssl.key.location": kafka.key_file,
        "ssl.key.password": kafka.key_file and kafka.key_password,
    }
    return Registry({name: str(value) for name, value in settings.items() if value})


def is_plain_url(text: str) -> bool:
    try:
        url = URL(text)
    except ValueError:
        return False
    has_more = "@" in url.raw_authority or url.query_string or url.fragment
    return text.startswith(("http://", "https://")) and bool(url.host) and not has_more
