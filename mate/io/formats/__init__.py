"""File formats. Each yields a raw table, which `mate.io` then names, converts and checks."""
