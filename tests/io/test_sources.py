import logging
import threading

import cv2
import numpy as np
import pytest

from tests.helpers import real_data, texture, write_video
from torchtrack import InputError, InputWarning
from torchtrack.io import open_source
from torchtrack.io.prefetch import prefetch
from torchtrack.io.video_writer import VideoWriter


def plain(value, height=48, width=64, channels=3):
    return np.full((height, width, channels), value, dtype=np.uint8)


@pytest.mark.parametrize(("rotation", "corner"), [(0, (0, 0)), (-90, (0, -1)), (180, (-1, -1)), (90, (-1, 0))])
def test_a_rotation_tag_gives_upright_frames(tmp_path, rotation, corner):
    image = plain(0)
    image[:16, :16] = 255
    source = open_source(write_video(tmp_path / "phone.mp4", [image] * 2, [0, 0.04], rotation))
    upright = next(source.frames()).image
    assert source.size == upright.shape[1::-1] == ((48, 64) if rotation % 180 else (64, 48))
    assert upright[corner].min() > 200


@pytest.mark.parametrize("suffix", [".mp4", ".mkv"])
def test_a_variable_frame_rate_gives_true_times(tmp_path, suffix):
    times = [0, 0.04, 0.3, 0.32, 1.0, 1.1]
    video = write_video(tmp_path / f"clip{suffix}", [plain(40 * index) for index in range(6)], times)
    assert [frame.time for frame in open_source(video).frames()] == pytest.approx(times)


@pytest.mark.parametrize(("name", "options"), [("clip.mp4", {"movflags": "faststart"}), ("clip.mkv", {})])
def test_a_file_that_is_cut_off_gives_its_readable_part_and_a_warning(tmp_path, name, options):
    images = [(255 * texture(48, 64, seed)).byte().permute(1, 2, 0).numpy() for seed in range(60)]
    video = write_video(tmp_path / name, images, np.arange(60) / 25, **options)
    video.write_bytes(video.read_bytes()[: video.stat().st_size // 2])
    with pytest.warns(InputWarning, match="cut off") as caught:
        frames = list(open_source(video).frames())
    assert 20 < len(frames) < 40
    assert f"ends at frame {len(frames)}," in str(caught[0].message)


def test_a_written_video_keeps_its_times_even_with_an_odd_size(tmp_path):
    writer, times = VideoWriter(tmp_path / "out.mp4", 10), [0, 0.1, 0.5, 0.55]
    for time in times:
        writer.write(plain(100, 47, 63), time)
    writer.close()
    assert [frame.time for frame in open_source(tmp_path / "out.mp4").frames()] == pytest.approx(times)


def test_images_come_in_numeric_order_as_rgb_past_stray_files(tmp_path, caplog):
    for number in range(1, 12):
        cv2.imwrite(str(tmp_path / f"{number}.png"), plain(number, channels=(1, 3, 4)[number % 3]))
    (tmp_path / "notes.txt").write_text("stray")
    (tmp_path / "._1.png").write_text("left by macOS")
    with caplog.at_level(logging.INFO):
        frames = list(open_source(tmp_path).frames())
    assert [frame.image[0, 0].tolist() for frame in frames] == [[number] * 3 for number in range(1, 12)]
    assert frames[1].time == 1 / 25
    assert "25 frames/s is assumed" in caplog.text


@pytest.mark.parametrize(("content", "cause"), [(plain(0, 30, 20), "2.png: is 20x30, but"), (None, "2.png: is not an")])
def test_an_odd_image_is_named(tmp_path, content, cause):
    cv2.imwrite(str(tmp_path / "1.png"), plain(0))
    (tmp_path / "2.png").write_bytes(b"text" if content is None else cv2.imencode(".png", content)[1].tobytes())
    with pytest.raises(InputError, match=cause):
        list(open_source(tmp_path, fps=10).frames())


@pytest.mark.parametrize(
    ("name", "fps", "length", "has_images"),
    [
        ("video/TUD-Stadtmitte", 25, 179, True),
        ("video/PETS09-S2L1", 7, 795, True),
        ("mot17-half/MOT17-05", 14, 418, False),
    ],
)
def test_each_kind_of_sequence_folder(name, fps, length, has_images):
    source = open_source(real_data(name))
    assert (source.name, source.fps, source.length) == (name.split("/")[1], fps, length)
    assert (next(source.frames()).image is not None) == has_images == (source.detections is None)
    assert len(open_source(real_data(name), given=True).detections.frames) > length


def test_frames_without_detections_are_frames_all_the_same(tmp_path):
    (tmp_path / "boxes.txt").write_text("4,-1,0,0,9,9,0.9\n")
    assert [frame.time for frame in open_source(tmp_path / "boxes.txt", fps=2).frames()] == [0, 0.5, 1, 1.5]


def test_prefetch_reads_ahead_in_another_thread_and_hands_on_errors():
    read_second = threading.Event()

    def items():
        yield threading.current_thread()
        read_second.set()
        yield "second"
        raise InputError("third")

    fetched = prefetch(items(), ahead=2)
    assert next(fetched) is not threading.current_thread()
    assert read_second.wait(30)
    assert next(fetched) == "second"
    with pytest.raises(InputError, match="third"):
        next(fetched)
