# Ne in cc-pVDZ, all electrons. Exact: -128.6808811.
system:
  fcidump: ne.FCIDUMP
walkers:
  target: 2e4
stop:
  error: 1e-5
