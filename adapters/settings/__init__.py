"""The daemon's settings, which every other adapter may read."""
