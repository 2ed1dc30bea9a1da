"""Speed, as ratios measured in one run, on workloads that are generated here."""
