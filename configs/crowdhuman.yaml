# The field detector on CrowdHuman (Shao et al. 2018), for four GPUs. NOT RUN: no figure stands behind these values.
#
# Convert its full-body boxes to COCO JSON, with its "mask" regions as iscrowd, into crowdhuman/annotations/train.json
# and val.json, beside the images in crowdhuman/train and crowdhuman/val. Then:
#
#   torchtrack train detector crowdhuman --config configs/crowdhuman.yaml --out crowdhuman.pt
backbone: resnet50.a1_in1k
width: 96
input_size: 800
crop_size: 640
batch_size: 8 # for each GPU
learning_rate: 0.001
zoom: 2.0
trainer:
  accelerator: gpu
  devices: 4
  strategy: ddp
  sync_batchnorm: true
  precision: bf16-mixed
  max_epochs: 150 # an epoch is as many crops as there are images
