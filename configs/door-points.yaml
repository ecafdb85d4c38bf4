# Marks on the floor, as this camera sees them. docs/calibration.md has the other formats.
units: m
size: [1920, 1080] # of the image in which they were picked
points: # pixel x, pixel y, floor x, floor y
  - [821, 799, 2, 2]
  - [1323, 512, 10, 2]
  - [1028, 458, 10, 6]
  - [467, 648, 2, 6]
  - [960, 570, 6, 4]
