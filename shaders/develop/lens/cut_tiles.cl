// Square tiles of merged data, one below the other. `corners` has the top and the left of each.
KERNEL cut_tiles(GLOBAL const float *RESTRICT data, GLOBAL const float *RESTRICT corners, GLOBAL float *RESTRICT out, int width,
                 int channels, int side, int count) {
  FOR_PIXELS(x, row, side * channels, side * count) {
    GLOBAL const float *corner = corners + 2 * (row / side);
    vfloat value;
    load_floats(data + ((size_t)((int)corner[0] + row % side) * width + (int)corner[1]) * channels, x, side * channels, 1, &value);
    store_plane(out, 0, 1, x, row, side * channels, value);
  }
}
