"""Full configuration interaction quantum Monte Carlo."""

from fciqmc_cli.version import VERSION as __version__

__all__ = ["__version__"]
