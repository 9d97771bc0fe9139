// The means of 2 x 2 pixels. `width` and `height` are those of the fine planes.
KERNEL halve(GLOBAL const float *RESTRICT fine, GLOBAL float *RESTRICT out, int planes, int width, int height) {
  FOR_PIXELS(x, y, (width + 1) / 2, (height + 1) / 2) ROLLED for (int k = 0; k < planes; k++) {
    vfloat tall[2];
    REPEAT(part, 2) {
      int column = 2 * x + part * LANES;
      tall[part] = load_plane(fine, k, planes, column, 2 * y, width, height)
          + load_plane(fine, k, planes, column, 2 * y + 1, width, height);
    }
    unzip(tall, 2);
    store_plane(out, k, planes, x, y, (width + 1) / 2, 0.25f * (tall[0] + tall[1]));
  }
}
