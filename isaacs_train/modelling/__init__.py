"""From a user's equations to a system, with what is derived where the model does not say it."""
