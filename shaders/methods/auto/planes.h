// The planes that `auto_compare` hands to `auto_decide`. Only display-referred pictures have the last two.
enum { RESIDUAL, OCCLUSION, GUIDE_CLIPPED, STRICT_RESIDUAL };
#define RESIDUAL_PLANES (IS_DISPLAY_REFERRED ? 4 : 2)
#define SPREAD_PLANES (IS_DISPLAY_REFERRED ? 3 : 2)
