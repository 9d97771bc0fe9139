// Radiance on a scale from 0 at black to 1 at `ceiling`, on which noise has about one size everywhere.
INLINE real toned(real radiance, float dark, float ceiling, float scale) {
  return logarithm(1.0f + between(radiance, -0.5f * dark, ceiling) * (1.0f / dark)) * scale;
}
