"""The measurements behind docs/theory/benchmarks.md. Run them with `python -m benchmarks`."""
