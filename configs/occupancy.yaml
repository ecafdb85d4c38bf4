# The method of Hu, Mutlu and Lanz (2013): torchtrack track rig.yaml --config configs/occupancy.yaml --out DIR
# The paper states no settings but its frames' size. These are the defaults; docs/occupancy.md explains them.
method: occupancy
tracker_settings:
  particles: 128
  rows: 192
  columns: 256
  max_unseen: 1.5
