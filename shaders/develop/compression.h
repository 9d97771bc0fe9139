// The fourth root in which pictures are demosaiced and denoised. gpuhdr/develop/compression.py says why.
typedef struct {
  float offset, black, slope;
} Compression;

INLINE Compression compression(float offset) {
  float black = MATH(sqrt)(MATH(sqrt)(offset));
  Compression curve = {offset, black, 0.25f * black / offset};
  return curve;
}

INLINE real compress(real linear, Compression curve) {
  return root(root(most(linear, 0.0f) + curve.offset)) + least(linear, 0.0f) * curve.slope;
}

INLINE real expand(real value, Compression curve) {
  real above = most(value, curve.black);
  return (above - curve.black) * (above + curve.black) * (above * above + curve.black * curve.black) +
         least(value - curve.black, 0.0f) * (1.0f / curve.slope);
}
