// Replaces a frame's trust wherever the user painted, which is where `painted` is not negative.
KERNEL force_trust(GLOBAL float *trust, GLOBAL const float *painted, int width, int height) {
  FOR_PIXELS(x, y, width, height) {
    real forced = load_plane(painted, 0, 1, x, y, width, height);
    store_plane(trust, 0, 1, x, y, width, forced >= 0.0f ? forced : load_plane(trust, 0, 1, x, y, width, height));
  }
}
