// The planes that `auto_compare` hands to `auto_decide`. Only display-referred pictures have the last three.
enum { RESIDUAL, OCCLUSION, GUIDE_CLIPPED, GUIDE_WHITE, STRICT_RESIDUAL };
#define RESIDUAL_PLANES (IS_DISPLAY_REFERRED ? 5 : 2)
// `auto_decide` spreads all but the strict residual, and in its place the frame's signal in each colour.
#define SIGNAL STRICT_RESIDUAL
#define SPREAD_PLANES (IS_DISPLAY_REFERRED ? SIGNAL + COLOURS : 2)
