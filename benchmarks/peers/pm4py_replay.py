"""pm4py's streaming token replay. Takes `logged` or `silent`, a log and nets; prints events/s."""

import json
import logging
import sys
import time
from pathlib import Path

import pm4py
from pm4py.streaming.algo.conformance.tbr import algorithm

mode, log, *nets = sys.argv[1:]
if mode == "silent":  # a logged line is how it reports a deviation, or an activity of another net
    logging.disable()
replays = [algorithm.apply(*pm4py.read_pnml(net, auto_guess_final_marking=True)) for net in nets]
with Path(log).open() as lines:
    events = [
        {"case:concept:name": each["case_id"], "concept:name": each["activity"]}
        for each in map(json.loads, lines)
        if "activity" in each
    ]
start = time.perf_counter()
for event in events:
    for replay in replays:
        replay.receive(event)
print(len(events) / (time.perf_counter() - start))
