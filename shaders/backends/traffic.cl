// Only reads the frames and writes a result. The benchmark takes it as the floor under any merge.
DEFINE_LOAD(load_samples, SAMPLE, 1)

KERNEL traffic(PER_FRAME(GLOBAL const SAMPLE *RESTRICT frame) GLOBAL float *RESTRICT out, int width, int height) {
  GLOBAL const SAMPLE *frames[FRAMES] = {PER_FRAME(frame)};
  FOR_PIXELS(x, y, width, height) {
    real sum = 0.0f, sample;
    REPEAT(frame, FRAMES) load_samples(frames[frame] + (size_t)y * width, x, width, 1, &sample), sum += sample;
    store_plane(out, 0, 1, x, y, width, sum);
  }
}
