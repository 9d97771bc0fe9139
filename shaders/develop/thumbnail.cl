// Each colour's mean over small blocks that lie `spacing` apart: from their corners, and then from `beside` pixels in.
// Its reads are far apart, so a lane takes its sample alone.
KERNEL thumbnail(GLOBAL const float *RESTRICT data, GLOBAL const float *RESTRICT shares, GLOBAL float *RESTRICT out, int width, int height,
                 int columns, int rows, int spacing, int beside, int side, int channels, int colours) {
  FOR_PIXELS(first, row, columns, rows) ROLLED for (int plane = 0; plane < 2 * colours; plane++) {
    GLOBAL float *line = out + (plane * rows + row) * columns;
    int start = plane < colours ? 0 : beside;
    ROLLED for (int column = first; column < first + LANES && column < columns; column++) {
      float sum = 0.0f;
      ROLLED for (int k = 0; k < side * side * channels; k++) {
        float share = shares[plane * side * side * channels + k];
        if (share == 0.0f) continue;
        int x = column * spacing + inside(start + k / channels % side, width, 1), y = row * spacing + inside(start + k / channels / side, height, 1);
        // A block that would cross the edge repeats the last that does not.
        while (x >= width) x -= spacing;
        while (y >= height) y -= spacing;
        sum += share * data[((size_t)y * width + x) * channels + k % channels];
      }
      line[column] = sum;
    }
  }
}
