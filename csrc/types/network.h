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
    ISAACS_ACT_SIN
};

typedef struct isaacs_network {
    int32_t layers;
    int32_t widest;
    const int32_t *shapes;  /* (layers, 3): inputs, outputs, activation */
    const float *arguments; /* (layers, 2): of the activation */
    const float
        *parameters; /* for each layer, (inputs + 1, padded outputs): the weights, then the bias */
    uintptr_t external; /* or void (*)(const float *observation, float *control) in their place */
} isaacs_network;

#endif
