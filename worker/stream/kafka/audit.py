"""Finds settings of the topics under which Kafka would drop events or stop with one broker."""

from collections.abc import Iterator

from worker.metrics.tally import TopicProblem
from worker.stream.kafka.admin import IN_SYNC, REPLICAS, Admin
from worker.stream.settings import Topics

_KAFKAS_OWN = ("__consumer_offsets", "__transaction_state")


def topic_problems(admin: Admin, topics: Topics) -> list[TopicProblem]:
    """Blocks, and raises `BrokerError`."""
    if admin.embedded:
        return []
    possible = min(REPLICAS, admin.brokers())
    ours = (topics.events, topics.alerts, topics.rejected, topics.changelog, topics.specs)
    found: list[TopicProblem] = []
    for topic in (*ours, *_KAFKAS_OWN):
        if (described := admin.describe(topic)) is None:
            continue
        config = admin.configuration(topic)
        if topic in ours:
            found += _of_cleanup(topic, config, topics)
        if described.replicas < possible:
            found.append(
                TopicProblem(
                    topic,
                    "few_replicas",
                    f"{topic} has {described.replicas} of {possible} possible replicas, so the "
                    "loss of one broker can stop alerts or lose events; reassign its partitions",
                )
            )
        elif (
            config
            and described.replicas >= REPLICAS
            and int(config.get("min.insync.replicas", IN_SYNC)) < IN_SYNC
        ):
            found.append(
                TopicProblem(
                    topic,
                    "few_in_sync",
                    f"{topic} confirms writes that only one broker has; set "
                    f"min.insync.replicas={IN_SYNC} on it",
                )
            )
    return found


def _of_cleanup(
    topic: str, config: dict[str, str] | None, topics: Topics
) -> Iterator[TopicProblem]:
    if config is None:
        message = f"{topic} cannot be checked for compaction: allow DescribeConfigs on it"
        yield TopicProblem(topic, "unchecked", message)
        return
    policy = config["cleanup.policy"]
    if topic in (topics.changelog, topics.specs):
        if policy != "compact":
            yield TopicProblem(
                topic,
                "not_compacted",
                f"{topic} has cleanup.policy={policy}, so Kafka would delete the state of open "
                "cases; set cleanup.policy=compact on it",
            )
    elif "compact" in policy:
        yield TopicProblem(
            topic,
            "compacted",
            f"{topic} has cleanup.policy={policy}, so Kafka drops all but the last record of each "
            "case, read or not; set cleanup.policy=delete on it",
        )
