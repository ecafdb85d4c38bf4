# The method of Negri and Garayalde (2017): torchtrack track SOURCE --config configs/movement.yaml --out DIR
# Add --detector cascade.pt for the paper's detector, and --calibration to concatenate on the floor.
method: movement
offline: true
tracker_settings:
  # The paper's, for frames of 768x576 at 7 frames/s.
  spread: 0.1 # of the detection field's Gaussians, as a share of a box's side (equation 4)
  corner_sigma: 1.5 # working pixels; the paper's 3 pixels of the full frame
  levels: 3 # of the pyramid
  iterations: 20 # MAXIT
  history: 0.43 # seconds; the paper's last three displacements
  gate: 3.84 # of the Mahalanobis distance in a concatenation
  # Ours, where the paper states no value.
  max_unseen: 2.0 # C, in seconds
  window: 1.0 # W, in seconds
  settle: 60.0 # seconds until something that has stopped is background
  still_speed: 0.15 # body heights a second
  rows: 288
  columns: 384
