"""For `--reassess`: goes once through the open cases of each partition that is claimed."""

import logging
import time
from weakref import WeakKeyDictionary

from worker.stream.cases.batch import SLICE_SECONDS, Batch
from worker.stream.cases.partition import Partition
from worker.stream.cases.versions import Versions
from worker.stream.order.inbox import Inbox
from worker.text import counted

log = logging.getLogger(__name__)


class Sweeps:
    def __init__(self, versions: Versions) -> None:
        self._versions = versions
        self._left: WeakKeyDictionary[Inbox, list[bytes]] = WeakKeyDictionary()
        """An inbox lasts as long as its claim, so a batch that fails is gone through again."""

    def go_on(self, partition: Partition, inbox: Inbox, batch: Batch) -> None:
        if inbox not in self._left:
            self._left[inbox] = list(partition.shard.open)
        elif not self._left[inbox]:
            return
        left, stop = self._left[inbox], time.monotonic() + SLICE_SECONDS
        while left and time.monotonic() < stop:
            batch.reassess(left.pop())
        if left:
            return
        log.info("partition %d has been reassessed", partition.number)
        if kept := len(self._versions.kept_back & partition.shard.open.keys()):
            log.warning(
                "partition %d leaves %s under an earlier version, for want of a whole history",
                partition.number,
                counted(kept, "open case"),
            )
