"""Speed and memory targets, as ratios within one run. Run each with `python -m benchmarks.NAME`."""
