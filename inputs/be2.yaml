# Be2 in cc-pCVDZ-F12, all electrons.
system:
  molecule: {atoms: "Be 0 0 0; Be 0 0 2.45", basis: cc-pcvdz-f12}
  time_reversal: even
walkers: {target: 1e5}
