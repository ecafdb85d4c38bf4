# The method of Kratz and Nishino (2012): torchtrack track VIDEO --config configs/crowd.yaml --start FILE --out DIR
# These are the defaults; docs/crowd.md explains them. The paper has 100 particles too.
method: crowd
tracker_settings:
  particles: 100
  max_unseen: 2.0
  learned_prior: true
  adaptive_likelihood: true
