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
    brokers, replicas = admin.replicas()
    possible = min(REPLICAS, brokers)
    ours = (
        topics.events,
        topics.alerts,
        topics.rejected,
        topics.changelog,
        topics.specs,
        topics.merges,
    )
    found: list[TopicProblem] = []
    for topic in (*ours, *_KAFKAS_OWN):
        if topic not in replicas:
            continue
        if replicas[topic] < possible:
            message = (
                f"{topic} has {replicas[topic]} of {possible} possible replicas, so the loss of "
                "one broker can stop alerts or lose events; reassign its partitions"
            )
            found.append(TopicProblem(topic, "few_replicas", message))
        if topic in ours:
            found += _of_settings(topic, admin.configuration(topic), replicas[topic], topics)
    return found


def _of_settings(
    topic: str, config: dict[str, str] | None, replicas: int, topics: Topics
) -> Iterator[TopicProblem]:
    if config is None:
        message = f"{topic} cannot be checked for compaction: allow DescribeConfigs on it"
        yield TopicProblem(topic, "unchecked", message)
        return
    if replicas >= REPLICAS and int(config.get("min.insync.replicas", IN_SYNC)) < IN_SYNC:
        message = f"{topic} can confirm what only one broker has; set min.insync.replicas={IN_SYNC}"
        yield TopicProblem(topic, "few_in_sync", message)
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
