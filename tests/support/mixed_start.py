"""Plants the fault of two close states that start as mixtures of each other."""

from fciqmc_cli.pilot.spectrum import Spectrum


def mix_second_and_third(monkeypatch):
    found = Spectrum.of

    def mixed(*arguments):
        spectrum = found(*arguments)
        second, third = (root.vector for root in spectrum.roots[1:3])
        second[:], third[:] = 0.9 * second + 0.436 * third, 0.9 * third - 0.436 * second
        return spectrum

    monkeypatch.setattr(Spectrum, "of", mixed)
