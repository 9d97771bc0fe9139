// What `tile_tensors` writes for each tile, as `StructureTensors` in gpuhdr/align/structure_tensor.py names it.
enum { XX, XY, YY, MISMATCH_X, MISMATCH_Y, MOVE_X, MOVE_Y, RESIDUAL, CORRELATION, HAS_DETAIL, IS_BRIGHT, IS_INSIDE, CENTRE_X, CENTRE_Y,
       TENSOR_PLANES };
