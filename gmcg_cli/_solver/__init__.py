"""Algorithm 2, the direction methods that plug into it, and the peers it is compared with."""
