// The mean brightness of some colours: 0 at black and 1 at `ceiling`, on a scale on which noise has about one size everywhere.
INLINE vfloat to_brightness(vfloat *radiance, int colours, float dark, float ceiling, float scale) {
  vfloat product = 1.0f;
  REPEAT(c, colours) product *= 1.0f + vclamp(radiance[c], -0.5f * dark, ceiling) * (1.0f / dark);
  return vlog(product) * (scale / colours);
}
