"""The figures of docs/performance.md. Run ``python -m benchmarks`` from a checkout, on an idle machine."""
