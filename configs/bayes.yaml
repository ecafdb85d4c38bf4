# The settings of Klinger, Rottensteiner and Heipke (2014): torchtrack track VIDEO --config configs/bayes.yaml --out DIR
# Theirs count by the frame, at 14 frames/s; these by the second. docs/bayes.md has our defaults beside them.
method: bayes
tracker_settings:
  drift: 1.12 # 0.3 m a frame
  acceleration: 1.12 # 0.3 m/s a frame
  floor_noise: 0.3
  image_noise: 0
  gate: 3
  max_hidden: 0.36 # five frames
  size_memory: 0
  lesson_interval: 0
  aspect: 0.5
