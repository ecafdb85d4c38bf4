# Lines and zones for one camera: torchtrack track street.mp4 --config configs/square.yaml --out runs
# The same file serves the report: torchtrack report runs --config configs/square.yaml
# Points are metres where there is a floor, else pixels. See docs/answers.md.
lines:
  gate: {points: [[160, 60], [160, 240]], units: px, directions: [in, out]}
zones:
  kiosk: {points: [[20, 120], [120, 120], [120, 220], [20, 220]], units: px}
