// Each colour's mean over small blocks that lie `spacing` apart: from their corners, and then from `beside` pixels in.
KERNEL thumbnail(GLOBAL const float *RESTRICT data, GLOBAL const float *RESTRICT shares, GLOBAL float *RESTRICT out, int width, int height,
                 int columns, int rows, int spacing, int beside, int side, int channels, int colours) {
  int last = side * side * channels;
  FOR_PIXELS(x, row, columns, rows) ROLLED for (int plane = 0; plane < 2 * colours; plane++) {
    int start = plane < colours ? 0 : beside;
    vfloat sum = 0.0f;
    ROLLED for (int k = 0; k < last; k++) {
      float share = shares[plane * last + k];
      if (share == 0.0f) continue;
      // A block that would cross the edge repeats the last that does not.
      int left = inside(start + k / channels % side, width, 1), top = inside(start + k / channels / side, height, 1);
      int y = top + inside(row, (height - 1 - top) / spacing + 1, 1) * spacing;
      vint column = to_int(vmin(lane_x(x), (float)((width - 1 - left) / spacing)));
      sum += share * gather(data + ((size_t)y * width + left) * channels + k % channels, column * (spacing * channels));
    }
    store_plane(out, 0, 1, x, plane * rows + row, columns, sum);
  }
}
