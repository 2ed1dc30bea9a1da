"""Declare4Py's conformance check of MODEL on LOG (XES). Prints its seconds, without the parsing."""

import sys
import time

from Declare4Py.D4PyEventLog import D4PyEventLog
from Declare4Py.ProcessMiningTasks.ConformanceChecking.MPDeclareAnalyzer import MPDeclareAnalyzer
from Declare4Py.ProcessModels.DeclareModel import DeclareModel

model = DeclareModel().parse_from_file(sys.argv[1])
log = D4PyEventLog(case_name="case:concept:name")
log.parse_xes_log(sys.argv[2])
start = time.perf_counter()
MPDeclareAnalyzer(log=log, declare_model=model, consider_vacuity=True).run()
print(time.perf_counter() - start)
