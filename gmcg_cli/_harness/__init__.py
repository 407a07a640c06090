"""From configs to runs, and from runs to records."""
