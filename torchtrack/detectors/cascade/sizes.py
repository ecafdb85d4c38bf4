"""The cascade's fixed numbers. TorchScript reads those of another module, but no globals."""

ROWS, COLUMNS = 20, 12  # of a window's cells, with a margin around the body
BODY_ROWS, BODY_COLUMNS = 16, 6
SHORTEST, TALLEST = 24.0, 84.0  # pixels, in an octave
SCALE_STEP = 1.12
STRIDE_ACROSS, STRIDE_DOWN = 1 / 14, 1 / 10  # of the height
LEAST_MOTION = 0.04  # the mean vote in the body
HEIGHT_TOLERANCE = 1.35  # the factor by which a window may differ from a person of mean height
WINDOWS_AT_ONCE = 8192  # bounds the memory when everything moves
MOST_CANDIDATES = 5000
SAME_PERSON = 0.6  # IoU
