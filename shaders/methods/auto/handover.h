// How one frame hands a pixel to another, at clipping and near black. handover.py explains each function.
// A pixel is an array of COLOURS values, and `brightest` gives its largest.
INLINE vfloat weighted_colours(vfloat *pixel, float for_red, float for_green, float for_blue) {
  return for_red * pixel[0] + for_green * pixel[1 % COLOURS] + for_blue * pixel[2 % COLOURS];
}
INLINE vfloat luma(vfloat *pixel) { return weighted_colours(pixel, LUMA_SHARES); }
INLINE vfloat average(vfloat *pixel) { return weighted_colours(pixel, 1.0f / 3, 1.0f / 3, 1.0f / 3); }

INLINE vfloat legibility(vfloat light, vfloat half_legible) {
  vfloat power = light * light + 1e-20f;
  return power / (power + half_legible * half_legible);
}

INLINE vfloat clipped_share(vfloat saturation_fraction, vfloat fade, vfloat near_clipping) {
  return vmax(ramp(saturation_fraction, SURELY_CLIPPED), sqr(1.0f - fade) * near_clipping);
}

INLINE vfloat hides_white(vfloat expected, vfloat *observed, float toe_error) {
  vfloat shown = vmax(average(observed), LEAST_RATIO * brightest(observed)) + toe_error;
  return ramp(expected, NEARLY_WHITE) * (1.0f - ramp(shown / vclamp(expected, FAINTEST, 1.0f), BLEACHED_BOUND));
}

INLINE vfloat bleaching_depth(vfloat *signal, vfloat white, int colour) { return 0.8f * white + 0.2f * ramp(signal[colour], BLEACHING); }

INLINE vfloat texture_left(vfloat *signal) {
  return 1.0f - ramp(vmin(vmin(signal[0], signal[1 % COLOURS]), signal[2 % COLOURS]), BLEACHING);
}

INLINE vfloat clipping_depth(vfloat *signal) { return 1.0f - 0.9f * texture_left(signal); }

INLINE void deblock(vfloat *shown, vfloat *around, float per_exposure) {
  vfloat step = luma(around) - luma(shown), is_dark = 1.0f - legibility(luma(around), LEGIBLE * per_exposure);
  vfloat flattened = step * is_dark * (1.0f - legibility(step, CODE_STEP * per_exposure));
  REPEAT(c, COLOURS) shown[c] += flattened;
}

INLINE void join_bound(vfloat *shown, vfloat *around, float per_exposure, vfloat *bound, vfloat has_texture, vfloat *reference) {
  float toe = TOE_ERROR * per_exposure, legible = LEGIBLE * per_exposure, dazzling = legible * (1.0f / RINGING);
  vfloat light = luma(shown), glare = vmax(luma(around), FAINTEST), level = vmax(luma(bound), FAINTEST);
  vfloat shadow = vmax(glare - light, 0.0f), in_luma = light / level, per_bound = 1.0f / vmax(brightest(bound), FAINTEST);
  vfloat least = vmax(LEAST_RATIO * vmax(brightest(reference), vmin(legible, brightest(bound))), vmin(RINGING * glare, legible));
  vfloat lacking = least * per_bound - vmax(brightest(shown) * per_bound, in_luma);
  vfloat lift = 0.5f * (lacking + vsqrt(lacking * lacking + sqr(toe * per_bound)));
  vfloat coloured_around = legibility(glare, dazzling), coloured = legibility(light, legible);
  vfloat counts = legibility(light, (legible + vmin(shadow, dazzling)) * has_texture);
  REPEAT(c, COLOURS) {
    vfloat broad = vmix(bound[c], around[c] * (level / glare), coloured_around), own = (shown[c] - in_luma * broad) * coloured;
    if (c == 2) own = vmin(own, own * legibility(light, 0.5f * shadow));
    shown[c] = vmix(bound[c], (in_luma + lift) * broad + own, counts);
  }
}

INLINE void lend_colour(vfloat *mean, vfloat *longer, vfloat share) {
  vfloat own = luma(mean), theirs = vmax(luma(longer), FAINTEST);
  share *= (1.0f - legibility(own, LEGIBLE / 2)) * vmin(own, theirs) / vmax(own, theirs);
  REPEAT(c, COLOURS) mean[c] = vmix(mean[c], longer[c] * (own / theirs), share);
}

INLINE void rescale(vfloat *shown, vfloat *reference, vfloat *fade) {
  vfloat wanted = FAINTEST * COLOURS, given = FAINTEST * COLOURS;
  REPEAT(c, COLOURS) {
    vfloat well_exposed = vmax(fade[c] * reference[c], 0.0f);
    wanted += well_exposed * vmax(reference[c], FAINTEST), given += well_exposed * vmax(shown[c], FAINTEST);
  }
  vfloat factor = vclamp(wanted / given, RESCALE_LIMITS);
  REPEAT(c, COLOURS) shown[c] *= factor;
}
