"""pm4py's streaming token replay of NET on the events of LOG. Prints events a second."""

import json
import logging
import sys
import time
from pathlib import Path

import pm4py
from pm4py.streaming.algo.conformance.tbr import algorithm

logging.disable()  # it would log every deviation, which is not the work being measured
net, log = sys.argv[1:]
replay = algorithm.apply(*pm4py.read_pnml(net, auto_guess_final_marking=True))
with Path(log).open() as lines:
    events = [
        {"case:concept:name": each["case_id"], "concept:name": each["activity"]}
        for each in map(json.loads, lines)
        if "activity" in each
    ]
start = time.perf_counter()
for event in events:
    replay.receive(event)
print(len(events) / (time.perf_counter() - start))
