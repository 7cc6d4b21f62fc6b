"""The [2]_R12 and [2]_S basis-set corrections. docs/basis-set.md has the equations."""
