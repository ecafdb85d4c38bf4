# The method of Antonini et al. (2004):
#   torchtrack track street.mp4 --calibration camera.xml --config configs/choice.yaml --out DIR
# These are the defaults; docs/choice.md explains them.
method: choice
tracker_settings:
  # The paper's walking model, from its table 1. --model replaces these four.
  coefficients: [-0.0395, -0.0313, -0.8899] # destination and direction in degrees, speed in m/s
  nest_scales: [3.9492, 1, 1.4239, 1] # accelerated, not accelerated, centre, not centre
  widths: [25, 20, 15, 10, 10, 10, 10, 10, 15, 20, 25] # degrees; assumed, as the paper has them only in a figure
  step: 0.9
  # The paper's detector.
  spacing: 0.5
  height: 1.7
  max_turn: 120
  tolerance: 0.3
  max_speed: 3.0 # the paper's 13 cm a frame is 1.3
  full_refresh: 0.5 # the paper refreshes only the border, which is 0
  # The paper gives no values for these.
  refresh: 0.25
  border: 0.1
  period: 2.0
  min_mark: 0.5
