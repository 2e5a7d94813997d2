"""A regular package, or the `tests` that one of ape's dependencies installs would hide it."""
