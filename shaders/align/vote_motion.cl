// The similarity that the matched tiles agree on, out of candidates drawn from the best matches. See first_guess.py.
#include "motion.h"

// It moves the position p, a complex number, by `turn` x p + `shift`.
typedef struct {
  float turn_x, turn_y, shift_x, shift_y;
} Similarity;

#define MATCHES GLOBAL const float *corners, GLOBAL const float *peaks, int count
#define MATCH_ARGUMENTS corners, peaks, count
#define POSITION(tile, axis) (corners[2 * (tile) + (axis)] + 0.5f * (SIDE - 1))
#define OFFSET(tile, axis) peaks[(axis) * count + (tile)]
#define MOVE_X(guess, x, y) ((guess)->turn_x * (x) - (guess)->turn_y * (y) + (guess)->shift_x)
#define MOVE_Y(guess, x, y) ((guess)->turn_y * (x) + (guess)->turn_x * (y) + (guess)->shift_y)
#define FOR_MATCHES(tile) ROLLED for (int tile = 0; tile < count; tile++)

INLINE float merit(float correlation) { return correlation > CHANCE ? (correlation - CHANCE) * (correlation - CHANCE) : 0.0f; }

// Shifts a guess, whose turn is set, so that it moves (x, y) by `across` and `down`.
INLINE void pin(Similarity *guess, float x, float y, float across, float down) {
  guess->shift_x = guess->shift_y = 0.0f;
  across -= MOVE_X(guess, x, y), down -= MOVE_Y(guess, x, y);
  guess->shift_x = across, guess->shift_y = down;
}

// The last candidate is no motion at all.
INLINE void draw(MATCHES, GLOBAL const float *draws, float total, int index, int may_turn, Similarity *guess) {
  int tiles[2] = {0, 0};
  guess->turn_x = guess->turn_y = guess->shift_x = guess->shift_y = 0.0f;
  if (index == DRAWS) return;
  float sum = 0.0f;
  ROLLED for (int tile = 0; tile < count - 1; tile++) {
    sum += merit(OFFSET(tile, 2));
    REPEAT(k, 2) tiles[k] += sum < draws[k * DRAWS + index] * total;
  }
  float x = POSITION(tiles[0], 0) - POSITION(tiles[1], 0), y = POSITION(tiles[0], 1) - POSITION(tiles[1], 1), span = x * x + y * y;
  float across = OFFSET(tiles[0], 0) - OFFSET(tiles[1], 0), down = OFFSET(tiles[0], 1) - OFFSET(tiles[1], 1);
  if (may_turn && index >= DRAWS / 4 && span >= 4 * SIDE * SIDE) {
    guess->turn_x = (across * x + down * y) / span, guess->turn_y = (down * x - across * y) / span;
  }
  pin(guess, POSITION(tiles[0], 0), POSITION(tiles[0], 1), OFFSET(tiles[0], 0), OFFSET(tiles[0], 1));
}

// A simpler and a smaller motion win a tie, as on a lone subject or a repeating texture.
INLINE float score(MATCHES, GLOBAL const float *correlations, Similarity *guess) {
  float total = 0.0f, across = 0.0f, down = 0.0f;
  FOR_MATCHES(tile) {
    float x = MOVE_X(guess, POSITION(tile, 0), POSITION(tile, 1)), y = MOVE_Y(guess, POSITION(tile, 0), POSITION(tile, 1));
    int column = floor_scalar(x + (REACH + HALF)), row = floor_scalar(y + (REACH + HALF));
    if (column >= 0 && row >= 0 && column < 2 * REACH && row < 2 * REACH)
        total += merit(correlations[(tile * 2 * REACH + row) * 2 * REACH + column]);
    across += x, down += y;
  }
  return total * ((guess->turn_x == 0.0f && guess->turn_y == 0.0f ? 1.0f : 0.9f) - 1e-2f * sqrt_scalar(across * across + down * down)
      / count);
}

// Least squares on the matches that agree with the guess.
INLINE void fit(MATCHES, int may_turn, Similarity *guess) {
  float weight = 0.0f, x = 0.0f, y = 0.0f, across = 0.0f, down = 0.0f, squares = 0.0f, along = 0.0f, around = 0.0f;
  FOR_MATCHES(tile) {
    float px = POSITION(tile, 0), py = POSITION(tile, 1), u = OFFSET(tile, 0), v = OFFSET(tile, 1);
    float miss_x = MOVE_X(guess, px, py) - u, miss_y = MOVE_Y(guess, px, py) - v;
    float own = miss_x * miss_x + miss_y * miss_y < 1.6f * 1.6f ? merit(OFFSET(tile, 2)) : 0.0f;
    weight += own, x += own * px, y += own * py, across += own * u, down += own * v;
    squares += own * (px * px + py * py), along += own * (u * px + v * py), around += own * (v * px - u * py);
  }
  if (weight == 0.0f) return;
  x /= weight, y /= weight, across /= weight, down /= weight;
  float spread = squares / weight - x * x - y * y;
  if (may_turn && spread > SIDE * SIDE) {
    guess->turn_x = (along / weight - across * x - down * y) / spread, guess->turn_y = (around / weight - down * x + across * y) / spread;
  }
  pin(guess, x, y, across, down);
}

// The picture was moved by `start` before it was matched.
KERNEL vote_motion(GLOBAL const float *corners, GLOBAL const float *peaks, int count, GLOBAL const float *correlations,
                   GLOBAL const float *draws, GLOBAL const float *start, GLOBAL float *RESTRICT out, int may_turn, float width,
                   float height, float factor, float shift) {
  SHARED float scores[DRAWS + 1];
  Similarity guess;
  float total = 0.0f;
  FOR_MATCHES(tile) total += merit(OFFSET(tile, 2));
  ROLLED for (int index = THREAD; index <= DRAWS; index += THREADS) {
    draw(MATCH_ARGUMENTS, draws, total, index, may_turn, &guess);
    scores[index] = score(MATCH_ARGUMENTS, correlations, &guess);
  }
  SYNC();
  if (THREAD != 0) return;
  int best = 0;
  ROLLED for (int index = 1; index <= DRAWS; index++) best = scores[index] > scores[best] ? index : best;
  draw(MATCH_ARGUMENTS, draws, total, best, may_turn, &guess);
  ROLLED for (int round_ = 0; round_ < 3; round_++) fit(MATCH_ARGUMENTS, may_turn, &guess);
  float change[9] = {1.0f + guess.turn_x, -guess.turn_y, guess.shift_x, guess.turn_y, 1.0f + guess.turn_x, guess.shift_y, 0.0f, 0.0f, 1.0f};
  REPEAT(k, 9) out[k] = start[k];
  int is_found = total > 0.0f && compose(start, change, factor, shift, shift, width, height, out);
  out[SCORE] = is_found ? max_scalar(scores[best], score(MATCH_ARGUMENTS, correlations, &guess)) : 0.0f;
  out[SETTLED] = 0.0f, out[IS_CONVINCING] = out[SCORE] > CONVINCING * total;
}
