"""From the `system` section to a system."""

from fciqmc_cli.input.system_settings import SystemSettings
from fciqmc_cli.system.from_fcidump import source_from_fcidump
from fciqmc_cli.system.molecular import molecular_system
from fciqmc_cli.system.system import System


def build_system(settings: SystemSettings) -> System:
    source = source_from_fcidump(settings.fcidump, settings.permutation_symmetry)
    return molecular_system(source, settings)
