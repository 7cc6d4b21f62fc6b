system:
  heisenberg: {lattice: [[12]]}
walkers: {target: 200}
trial: {kind: gutzwiller}
stop: {steps: 700}
seed: 1
