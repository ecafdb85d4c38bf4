"""How much input is accepted. Each limit lies well above real use, and stops a mistake from taking all the memory."""

from torchtrack.errors import InputError

LAST_FRAME = 100_000_000  # 38 days at 30 frames/s
MOST_PER_FRAME = 10_000  # boxes or people; matching takes memory by their square
MOST_PIXELS = 2**28  # eight times 8K
LONGEST_SIDE = 2**16
MOST_CAMERAS = 1_000
SLOWEST_RATE, FASTEST_RATE = 1e-5, 1e6  # frames/s
LARGEST_NUMBER = 1e18  # fits an int64

LARGEST_FILE = 64 * 10**9  # bytes of a table or of labels
LARGEST_IMAGE_FILE = 2 * 10**9  # OpenCV counts bytes in an int32
LARGEST_SETTINGS = 4 * 10**6  # bytes of a rig, a calibration or a config; also with its aliases written out
LONGEST_LINE = 10**6  # characters in a row of a table
DEEPEST_NESTING = 50


def check_image_size(where: object, width: float, height: float) -> None:
    """Refuse an image's size before anything of that size is made. `where` begins the message."""
    if max(width, height) > LONGEST_SIDE or width * height > MOST_PIXELS:
        limits = f"{MOST_PIXELS // 10**6} megapixels and {LONGEST_SIDE:,} pixels a side"
        raise InputError(f"{where}: an image of {width:.10g}x{height:.10g} is beyond the limit of {limits}")


def check_rate(where: object, fps: float) -> None:
    if not SLOWEST_RATE <= fps <= FASTEST_RATE:
        raise InputError(f"{where}: {fps:g} frames/s is not between {SLOWEST_RATE:.5f} and {FASTEST_RATE:,.0f}")
