// Cells as the logarithm of their radiance above a floor.
KERNEL sen_tone(GLOBAL const float *RESTRICT cells, GLOBAL float *RESTRICT out, int width, int height, float dark) {
  FOR_PIXELS(x, y, width, height) ROLLED for (int c = 0; c < COLOURS; c++) {
    real radiance = most(load_plane(cells, c, 2 * COLOURS, x, y, width, height), -0.5f * dark);
    store_plane(out, c, COLOURS, x, y, width, logarithm(1.0f + radiance * (1.0f / dark)));
  }
}
