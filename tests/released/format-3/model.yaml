system:
  hubbard: {lattice: [[6]], u: 4}
walkers: {target: 500}
propagation: {preconditioned: true}
semistochastic: {size: 8}
trial: {size: 5}
stop: {steps: 400}
seed: 1
