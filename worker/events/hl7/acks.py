"""The acknowledgement of a message."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime
from enum import Enum
from secrets import token_hex

from worker.events.hl7.message import Message

_NO_HEADER = Message(b"MSH|^~\\&|||||||||P|2.5.1")
_LONGEST_FIELD = 200


class Answer(Enum):
    """MSA-1 in the original mode and in the enhanced, which swaps the meanings of E and R."""

    KEPT = ("AA", "CA")
    FAULTY = ("AE", "CR")
    TRY_AGAIN = ("AR", "CE")


def acknowledged(messages: Sequence[Message], answer: Answer, reason: str = "") -> bytes:
    """For the messages of one frame. It may hold none that can be read, or a batch."""
    acks = [_ack(each, answer, reason) for each in messages or [_NO_HEADER]]
    return acks[0] if len(acks) == 1 else b"BHS|^~\\&\r%bBTS|%d\r" % (b"".join(acks), len(acks))


def _ack(message: Message, answer: Answer, reason: str) -> bytes:
    syntax = message.syntax

    def echoed(field: int) -> str:
        return re.sub(r"[\x00-\x1f]", "", message.header.raw(field)[:_LONGEST_FIELD])

    trigger = "".join(echoed(9).split(syntax.component)[1:2])
    header = [
        *("MSH", *map(echoed, (2, 5, 6, 3, 4))),
        *(datetime.now(UTC).strftime("%Y%m%d%H%M%S%z"), ""),
        *(syntax.component.join(("ACK", trigger, "ACK")), token_hex(10), echoed(11), echoed(12)),
        *(("", "", "", "", "", echoed(18)) if echoed(18) else ()),
    ]
    code = answer.value[echoed(15) in ("AL", "SU", "ER")]
    body = ["MSA", code, echoed(10), *([syntax.escaped(reason[:_LONGEST_FIELD])] if reason else [])]
    text = "".join(syntax.field.join(fields) + "\r" for fields in (header, body))
    return text.encode(syntax.encoding, "surrogateescape")
