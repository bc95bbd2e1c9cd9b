"""How fast the dispatcher is, as ratios within one run. See docs/benchmarks.md."""
