# The defaults that people change most: torchtrack track SOURCE --config configs/fusion.yaml --out DIR
method: fusion
offline: false
tracker_settings:
  max_unseen: 3.0 # seconds for which a lost person keeps their id
  report_hidden: true # go on reporting someone who is hidden behind others
  min_score: 0.05
detector_settings:
  max_overlap: 0.6
  mixed_precision: true
