// The means of 2 x 2 pixels as luminance and colour differences, and then the energy of the luminance's chequered
// part. `width` and `height` are those of the fine planes.
KERNEL denoise_halve(GLOBAL const float *RESTRICT fine, GLOBAL float *RESTRICT out, int width, int height) {
  const float basis[COLOURS * COLOURS] = {BASIS};
  FOR_PIXELS(x, y, (width + 1) / 2, (height + 1) / 2) {
    vfloat means[COLOURS], down[2] = {splat(0.0f), splat(0.0f)};
    REPEAT(k, COLOURS) {
      vfloat tall[2];
      REPEAT(part, 2) {
        vfloat upper = load_plane(fine, k, COLOURS, 2 * x + part * LANES, 2 * y, width, height);
        vfloat lower = load_plane(fine, k, COLOURS, 2 * x + part * LANES, 2 * y + 1, width, height);
        tall[part] = upper + lower, down[part] += upper - lower;
      }
      unzip(tall, 2);
      means[k] = 0.25f * (tall[0] + tall[1]);
    }
    REPEAT(c, COLOURS) {
      vfloat sum = 0.0f;
      REPEAT(k, COLOURS) sum += basis[c * COLOURS + k] * means[k];
      store_plane(out, c, COLOURS + 1, x, y, (width + 1) / 2, sum);
    }
    unzip(down, 2);
    store_plane(out, COLOURS, COLOURS + 1, x, y, (width + 1) / 2, sqr(0.5f * basis[0] * (down[0] - down[1])));
  }
}
