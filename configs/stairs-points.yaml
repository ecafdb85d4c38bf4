# Marks on the floor, as this camera sees them. docs/calibration.md has the other formats.
units: m
size: [1920, 1080] # of the image in which they were picked
points: # pixel x, pixel y, floor x, floor y
  - [1027, 446, 2, 2]
  - [477, 654, 10, 2]
  - [825, 816, 10, 6]
  - [1319, 506, 2, 6]
  - [960, 569, 6, 4]
