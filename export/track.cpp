// Track a MOTChallenge detection file with libtorch alone.
//
//   torchtrack export --out tracker.pt
//   make -C export
//   export/track tracker.pt det.txt 30 > tracks.txt

#include <ATen/ops/from_blob.h>
#include <torch/csrc/jit/serialization/import.h>

#include <cstdio>
#include <fstream>
#include <map>
#include <string>
#include <vector>

// For each frame, five numbers a detection: left, top, right, bottom and score.
using Frames = std::map<int, std::vector<double>>;

Frames read_detections(const char* path) {
  Frames frames;
  std::ifstream file(path);
  for (std::string line; std::getline(file, line);) {
    int frame;
    double left, top, width, height, score;
    if (std::sscanf(line.c_str(), "%d,%*f,%lf,%lf,%lf,%lf,%lf", &frame, &left, &top, &width, &height, &score) == 6) {
      frames[frame].insert(frames[frame].end(), {left, top, left + width, top + height, score});
    }
  }
  return frames;
}

int main(int count, char** arguments) {
  Frames frames = count == 4 ? read_detections(arguments[2]) : Frames();
  if (frames.empty()) {
    std::fprintf(stderr, "usage: track TRACKER.pt DETECTIONS.txt FPS, with one detection or more\n");
    return 2;
  }
  torch::jit::Module tracker = torch::jit::load(arguments[1]);
  const double fps = std::stod(arguments[3]);
  c10::InferenceMode no_gradients;

  for (int frame = 1, last = frames.rbegin()->first; frame <= last; ++frame) {
    std::vector<double>& numbers = frames[frame];
    at::Tensor found = at::from_blob(numbers.data(), {static_cast<int64_t>(numbers.size() / 5), 5}, at::kDouble);
    auto tracks = tracker.run_method("update", found.narrow(1, 0, 4), found.select(1, 4), (frame - 1) / fps).toTuple();
    const at::Tensor ids = tracks->elements()[0].toTensor(), boxes = tracks->elements()[1].toTensor().contiguous();
    for (int64_t person = 0; person < ids.size(0); ++person) {
      const float* box = boxes.const_data_ptr<float>() + 4 * person;
      const long long id = ids.const_data_ptr<int64_t>()[person];
      const float width = box[2] - box[0], height = box[3] - box[1];
      std::printf("%d,%lld,%.2f,%.2f,%.2f,%.2f,1,-1,-1,-1\n", frame, id, box[0], box[1], width, height);
    }
  }
}
