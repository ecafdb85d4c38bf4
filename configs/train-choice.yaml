# The walking model of Antonini et al. (2004): torchtrack train choice DATA --config configs/train-choice.yaml --out FILE
step: 0.9
widths: [25, 20, 15, 10, 10, 10, 10, 10, 15, 20, 25] # degrees; assumed, as the paper has them only in a figure
interactions: false # true adds avoiding others and following a leader
