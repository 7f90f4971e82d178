/* Empty here, so that the kernels read any model from the filter. In sources that are specialised
 * to one model it holds `fixed_model`: see isaacs_runtime/engine/specialisation.py. */
