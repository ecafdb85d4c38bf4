# An example rig: torchtrack track rig.yaml --out runs/hall
# Paths are relative to this file. docs/rigs.md explains each key.
units: m # of the calibrations' world coordinates
area: [0, 0, 12, 8] # x0, y0, x1, y1 in metres; only people inside are written to ground.csv
cameras:
  - name: door
    source: door.mp4
    calibration: door-points.yaml
  - name: stairs
    source: stairs.mp4
    calibration: stairs-points.yaml
    offset: 1.4 # this recording began 1.4 s after the other
