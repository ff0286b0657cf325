"""Speed, as ratios beside a peer in one run. Start one with `python -m benchmarks.NAME`."""
