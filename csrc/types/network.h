/* The policy's network. */
#ifndef ISAACS_TYPES_NETWORK_H
#define ISAACS_TYPES_NETWORK_H

#include <stdint.h>

enum isaacs_activation {
    ISAACS_ACT_NONE,
    ISAACS_ACT_RELU,
    ISAACS_ACT_LEAKY_RELU,
    ISAACS_ACT_ELU,
    ISAACS_ACT_TANH,
    ISAACS_ACT_SIGMOID,
    ISAACS_ACT_SILU,
    ISAACS_ACT_CLIP,
    ISAACS_ACT_SIN,
    ISAACS_ACT_SOFTPLUS,
    ISAACS_ACT_MISH,
    ISAACS_ACT_GELU,
    ISAACS_ACT_GELU_TANH,
    ISAACS_ACT_ERF,
    ISAACS_ACT_EXP,
    ISAACS_ACT_LOG,
    ISAACS_ACT_POWER,
    ISAACS_ACT_STEP,
    ISAACS_ACT_NORMALISE
};

/* How a layer takes in a second vector, before its activation. A gate gives zero where that
 * vector is zero, even in place of what is not finite. */
enum isaacs_join { ISAACS_JOIN_NONE, ISAACS_JOIN_ADD, ISAACS_JOIN_MULTIPLY, ISAACS_JOIN_GATE };

/* A layer's row of `shapes`. SOURCE, OTHER and RESULT are places in the filter's `neurons`. */
enum isaacs_layer {
    ISAACS_LAYER_INPUTS, /* 0 where the weights are a diagonal, which takes one row */
    ISAACS_LAYER_OUTPUTS,
    ISAACS_LAYER_ACTIVATION,
    ISAACS_LAYER_JOIN,
    ISAACS_LAYER_SOURCE,
    ISAACS_LAYER_OTHER,
    ISAACS_LAYER_RESULT,
    ISAACS_LAYER_SIZE
};

typedef struct isaacs_network {
    int32_t layers;
    int32_t widest; /* at least any layer's width, and half of the room that the layers need */
    const int32_t *shapes;  /* (layers, ISAACS_LAYER_SIZE) */
    const float *arguments; /* (layers, 2): of the activation */
    const float
        *parameters; /* for each layer, (inputs + 1, padded outputs): the weights, then the bias */
    uintptr_t external; /* or void (*)(const float *observation, float *control) in their place */
} isaacs_network;

#endif
