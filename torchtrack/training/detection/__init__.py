"""Train detectors on labelled images."""
