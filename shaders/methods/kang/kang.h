// Kang's reliability: 1 on a frame's plateau, and Gaussian on each side of it.
// The table holds the sharpness, then each frame's two plateau ends.
INLINE real reliability(GLOBAL const float *plateaus, int frame, real radiance) {
  real beyond = radiance - between(radiance, plateaus[1 + 2 * frame], plateaus[2 + 2 * frame]);
  return exponential(-plateaus[0] * beyond * beyond);
}
